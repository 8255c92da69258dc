"use strict";
// Here users' text only ever becomes text nodes, and the worker has escaped it in the owner's views, which come as
// HTML. The focus is kept between updates.

const REFRESH_MS = 1500;
const PAGE = 20;
const cursors = [""]; // where each page up to the present one starts
let nextCursor = null;
let firstSession = null;
let timer = 0;
let round = 0;

const byId = (id) => document.getElementById(id);
const whole = (n) => n.toLocaleString("en");
const count = (n, one, many = one + "s") => `${whole(n)} ${n === 1 ? one : many}`;
const small = (x) => (x === 0 ? "0" : x < 0.001 ? x.toExponential(1) : x.toPrecision(2));

function make(tag, attributes, ...children) {
  const drawn = ["svg", "line", "polyline", "text"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves equal content alone, so that a selection survives and screen readers do not repeat it.
function fill(parent, ...children) {
  const fresh = parent.cloneNode(false);
  fresh.append(...children);
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

// Gives `parent` one child for each item, and reuses the child that an item had before.
function keyed(parent, items, keyOf, create, update) {
  const old = new Map([...parent.children].map((child) => [child.key, child]));
  const keys = new Set(items.map(keyOf));
  for (const [key, child] of old) if (!keys.has(key)) child.remove();
  items.forEach((item, n) => {
    const child = old.get(keyOf(item)) ?? Object.assign(create(item), { key: keyOf(item) });
    if (parent.children[n] !== child) parent.insertBefore(child, parent.children[n] ?? null);
    update(child, item);
  });
}

const address = () => new URLSearchParams(location.hash.slice(1));
const chosen = () => address().get("session") ?? firstSession;

async function get(path, query = {}) {
  // Not a relative URL: fetch refuses those on a page whose address holds a login.
  const response = await fetch(new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname));
  if (response.headers.get("Content-Type")?.startsWith("text/html")) return response.text();
  const body = await response.json();
  if (!response.ok && response.status !== 404) throw new Error(body.error);
  return body;
}

function causes(counts) {
  const entries = Object.entries(counts).sort((a, b) => b[1] - a[1]);
  if (!entries.length) return [make("p", { class: "quiet" }, "None.")];
  return [
    make("ul", {}, ...entries.map(([code, n]) => make("li", {}, `${whole(n)} × `, make("code", {}, code)))),
    make("p", { class: "quiet" }, "To read them: ", make("code", {}, "layerfdr tail --dead-letters")),
  ];
}

function showList(page) {
  nextCursor = page.next;
  firstSession ??= page.latest;
  fill(byId("total"), `(${whole(page.total)})`);
  byId("previous").disabled = cursors.length === 1;
  byId("next").disabled = page.next === null;
  fill(byId("all-dead-letters"), ...causes(page.dead_letters));
  keyed(
    byId("sessions"),
    page.sessions,
    (entry) => entry.session,
    (entry) => make("li", {}, make("a", { href: "#" + new URLSearchParams({ session: entry.session }) })),
    (item, entry) => {
      const notes = [entry.settings?.method, count(entry.tests, "test"), entry.running && `${whole(entry.running)} running`, entry.warning && "levels low"];
      if (entry.status !== "open") notes.push(entry.status);
      item.firstChild.setAttribute("aria-current", entry.session === chosen() ? "page" : "false");
      fill(item.firstChild, entry.session, make("small", { class: "quiet" }, notes.filter(Boolean).join(" · ")));
    },
  );
}

function chart(kind, caption, points, tests) {
  const [left, right, top, bottom] = [40, 294, 8, 78];
  const logarithmic = kind === "level";
  const scaled = points.map(([seq, value]) => [seq, logarithmic ? Math.log10(value) : value]);
  const values = scaled.map((point) => point[1]);
  const low = logarithmic && values.length ? Math.floor(Math.min(...values)) : 0;
  const high = Math.max(low + 1, Math.ceil(Math.max(...values)));
  const x = (seq) => left + ((right - left) * (seq - 1)) / Math.max(tests - 1, 1);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const label = (text, px, py, anchor) => make("text", { x: px, y: py, "text-anchor": anchor }, text);
  const path = [...scaled.slice(0, 1), ...scaled].map(([seq, v]) => `${x(seq).toFixed(1)},${y(v).toFixed(1)}`);
  return [
    make("figcaption", {}, caption),
    make(
      "svg",
      { viewBox: "0 0 300 94", role: "img", "aria-label": `${caption}, over ${count(tests, "test")}` },
      ...[low, high].flatMap((value) => [
        make("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
        label(logarithmic ? `1e${value}` : whole(value), left - 5, y(value) + 3, "end"),
      ]),
      label("test 1", left, 92, "start"),
      label(whole(tests), right, 92, "end"),
      make("polyline", { class: kind, points: path.join(" ") }),
    ),
  ];
}

function showLayer(card, name, session) {
  const [, headline, found, levels, details] = card.children;
  const layer = session.layers[name];
  const series = (field) => session.history.points.filter((point) => point.layers[name]).map((point) => [point.seq, point.layers[name][field] ?? 0]);
  const groups = Object.hasOwn(session.history.discovered, name) ? session.history.discovered[name] : [];
  const what = name === "hypothesis" ? "hypotheses" : "groups";
  fill(
    headline,
    make("strong", {}, whole(layer.discoveries)),
    " discovered",
    make("span", { class: "quiet" }, `level ${small(layer.level)} · α ${layer.alpha}`),
  );
  fill(found, ...chart("discoveries", "Discoveries", series("discoveries"), session.tests));
  fill(levels, ...chart("level", "Level (log scale)", series("level").filter((point) => point[1] > 0), session.tests));
  fill(details.firstChild, `Discovered ${what}` + (groups.length < layer.discoveries ? ` (latest ${groups.length})` : ""));
  fill(details.lastChild, ...groups.map((entry) => make("li", {}, entry.group, make("span", { class: "quiet" }, ` at test ${whole(entry.seq)}`))));
}

function layerCard(name) {
  const details = make("details", {}, make("summary", {}), make("ul", { class: "groups", tabindex: 0 }));
  return make("section", { class: "layer" }, make("h2", {}, name), make("p", {}), make("figure", {}), make("figure", {}), details);
}

function decisionRow(decision) {
  return make(
    "tr",
    {},
    make("td", { class: "figure" }, whole(decision.seq)),
    make("td", {}, decision.experiment ? `${decision.experiment}: ${decision.id}` : decision.id),
    make("td", { class: "figure" }, small(decision.p_value)),
    make("td", { class: decision.discovery ? "figure found" : "figure" }, decision.discovery ? "discovery" : "no"),
    make("td", {}, decision.why),
  );
}

function showSession(session) {
  byId("session").hidden = !session.history;
  fill(byId("notice"), session.error ?? "");
  if (!session.history) return;
  const { layers = [], individual, ...settings } = session.settings ?? {};
  const described = Object.entries(settings).map(([name, value]) => `${name} ${typeof value === "object" ? JSON.stringify(value) : value}`);
  const guarantee = session.guarantee;
  const experiment = address().get("experiment");
  document.title = [experiment, session.session, "layerfdr"].filter(Boolean).join(" · ");
  byId("budget").hidden = experiment !== null;
  fill(byId("name"), session.session);
  fill(byId("settings"), [session.status, count(session.tests, "test"), ...described].join(" · "));
  fill(
    byId("guarantee"),
    guarantee ? `Guarantee: ${guarantee.statement}` : "No valid open record has come for this session.",
    make("span", { class: "quiet" }, guarantee?.proven ? `, if ${guarantee.assumptions.join("; ")}.` : ""),
  );
  byId("warning").hidden = !session.warning;
  fill(byId("warning"), session.warning ?? "");
  const names = individual ? ["hypothesis", ...layers] : layers;
  keyed(byId("layers"), names, (name) => name, layerCard, (card, name) => showLayer(card, name, session));
  fill(byId("latest"), ...session.history.latest.map(decisionRow));
  fill(byId("dead-letters"), ...causes(session.dead_letters));
}

function showView(html) {
  const view = byId("view");
  const links = () => [...view.querySelectorAll("a")];
  const key = (link) => link.id || link.closest("section")?.id + link.getAttribute("href") + link.textContent;
  const focused = links().find((link) => link === document.activeElement);
  const focusedKey = focused && key(focused);
  fill(view, ...new DOMParser().parseFromString(html, "text/html").body.childNodes);
  if (focused && !focused.isConnected) (links().find((link) => key(link) === focusedKey) ?? byId("detail")).focus({ preventScroll: true });
  byId("search").hidden = !byId("running");
}

// Once what the user asked for has been shown in full, later rounds are in the background, and give way to a backlog.
async function refresh(background = false) {
  clearTimeout(timer);
  const mine = ++round;
  let caughtUp = background;
  try {
    if (document.hidden && round > 1) return;
    const page = await get("api/sessions", { limit: PAGE, after: cursors.at(-1), q: byId("filter").value, background });
    if (mine !== round) return;
    showList(page);
    const none = { error: "No sessions yet. To start one: layerfdr send results.csv --layers team,metric" };
    const session = chosen() === null ? none : await get("api/sessions/" + encodeURIComponent(chosen()), { background });
    const view = session.history ? await get("view", { ...Object.fromEntries(address()), session: chosen(), background }) : "";
    if (mine !== round) return;
    showSession(session);
    showView(typeof view === "string" ? view : "");
    const complete = page.complete && session.complete !== false;
    caughtUp ||= complete;
    fill(byId("connection"), complete ? "Live" : background ? "Catching up; reload to hurry" : "Reading history …");
  } catch (error) {
    fill(byId("connection"), `Out of date: ${error.message}. Trying again.`);
  } finally {
    if (mine === round) timer = setTimeout(refresh, REFRESH_MS, caughtUp);
  }
}

byId("filter").addEventListener("input", () => {
  cursors.length = 1;
  refresh();
});
byId("next").addEventListener("click", () => {
  if (nextCursor !== null && nextCursor !== cursors.at(-1)) cursors.push(nextCursor);
  refresh();
});
byId("previous").addEventListener("click", () => {
  if (cursors.length > 1) cursors.pop();
  refresh();
});
byId("search").addEventListener("input", () => {
  history.replaceState(null, "", "#" + new URLSearchParams({ session: chosen(), q: byId("search").value }));
  refresh();
});
addEventListener("hashchange", () => {
  byId("search").value = address().get("q") ?? "";
  if (!address().has("limit")) {
    byId("detail").focus({ preventScroll: true });
    byId("detail").scrollIntoView({ block: "start" });
  }
  refresh();
});
byId("search").value = address().get("q") ?? "";
refresh();
