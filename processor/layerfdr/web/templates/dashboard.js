"use strict";
// The worker renders each view, and escapes users' text in it. This fetches the view that the address names, again
// and again, and changes only what differs, so that the focus, a selection and open details survive.

const REFRESH_MS = 1500;
const READING_MS = 200;
const STATES = { live: "Live", reading: "Reading history …", behind: "Catching up; reload to hurry" };
const view = document.getElementById("view");
const connection = document.getElementById("connection");
const places = new Map(); // by address: how far it was scrolled, and the link by which it was left
let shown = { hash: null, html: "" };
let timer = 0;
let round = 0;

const address = () => new URLSearchParams(location.hash.slice(1));
const keyOf = (node) => [node.nodeName, node.id, node.dataset?.key].join();

function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  morphChildren(old, fresh);
}

function morphChildren(parent, fresh) {
  const spare = new Map();
  for (const node of parent.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node]);
  const wanted = [...fresh.childNodes].map((node) => {
    const old = spare.get(keyOf(node))?.shift();
    if (old) morph(old, node);
    return old ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  // A node that is moved loses the focus, so the others move around the one that has it.
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function show(html) {
  const isNew = shown.hash !== location.hash;
  if (html !== shown.html) morphChildren(view, new DOMParser().parseFromString(html, "text/html").body);
  const { title, session, state } = view.firstElementChild.dataset;
  document.title = `${title} · layerfdr`;
  if (session && !address().has("session")) {
    // It opened on the session that was last active, and stays with it.
    history.replaceState(null, "", `#${new URLSearchParams([["session", session], ...address()])}`);
  }
  if (isNew) arrive(shown.hash === null);
  shown = { hash: location.hash, html };
  return state;
}

function arrive(isFirst) {
  for (const control of view.querySelectorAll(".filters > *")) control.value = address().get(control.id) ?? "";
  if (isFirst) return;
  const place = places.get(location.hash);
  const link = [...view.querySelectorAll("main a")].find((each) => each.href === place?.link);
  (link ?? view.querySelector("main")).focus({ preventScroll: true });
  scrollTo(0, place?.top ?? 0);
}

function say(words, trouble = false) {
  if (connection.textContent !== words) connection.textContent = words;
  connection.classList.toggle("trouble", trouble);
}

async function fetchView(background) {
  // Not a relative URL: fetch refuses those on a page whose address holds a login.
  const url = new URL(`view?${address()}&background=${background}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(30_000) }).catch(() => {
    throw new Error("the worker does not answer");
  });
  if (response.ok) return response.text();
  if (response.status === 401) throw new Error("the token is no longer right; reload to sign in");
  throw new Error((await response.json().catch(() => ({}))).error ?? `the answer was ${response.status}`);
}

// Only what the user has just asked for is read at once. Later rounds are in the background, and give way to a backlog.
async function refresh(background = false) {
  clearTimeout(timer);
  const mine = ++round;
  let pause = REFRESH_MS;
  try {
    if (document.hidden && background) return;
    const html = await fetchView(background);
    if (mine !== round) return;
    const state = show(html);
    say(STATES[state]);
    if (state === "reading") pause = READING_MS;
  } catch (error) {
    if (mine === round) say(`Out of date: ${error.message}. Trying again.`, true);
  } finally {
    if (mine === round) timer = setTimeout(refresh, pause, true);
  }
}

view.addEventListener("input", (event) => {
  const changed = address();
  for (const name of ["from", "after", event.target.id]) changed.delete(name);
  if (event.target.value) changed.set(event.target.id, event.target.value);
  history.replaceState(null, "", `#${changed}`);
  shown.hash = location.hash;
  refresh();
});
addEventListener("hashchange", () => {
  places.set(shown.hash, { top: scrollY, link: location.href });
  refresh();
});
history.scrollRestoration = "manual";
refresh();
