"use strict";
// The report reads in full without this script, which only adds the search and the filters.
const byId = (id) => document.getElementById(id);
// Upper case, since it spells "ß" as "SS" and has one sigma.
const folded = (text) => text.normalize("NFKC").toLowerCase().toUpperCase();
const entries = [...document.querySelectorAll("[data-filter]")].map((node) => {
  const [text, outcomes, teams] = JSON.parse(node.dataset.filter);
  return { node, text: folded(text), outcomes, teams };
});

function filter() {
  const [words, verdict, team] = [folded(byId("q").value).split(/\s+/), byId("verdict").value, byId("team").value];
  for (const { node, text, outcomes, teams } of entries) {
    const chosen = (!verdict || outcomes.includes(verdict)) && (!team || teams.includes(team));
    node.hidden = !(chosen && words.every((word) => text.includes(word)));
  }
  for (const list of document.querySelectorAll("[data-list]")) {
    const count = list.querySelectorAll("li:not([hidden])").length;
    list.hidden = !count;
    list.querySelector("[data-count]").textContent = count.toLocaleString("en");
  }
  byId("nothing").hidden = entries.some(({ node }) => !node.hidden);
}

byId("filters").hidden = !entries.length;
byId("filters").addEventListener("input", filter);
