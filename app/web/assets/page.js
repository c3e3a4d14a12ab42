"use strict";
// The server renders every view. This only signs in, fetches the view that the address names, and saves downloads.

const KEY = "sigmaloop-token";
const ROUTE = /^#\/((?:studies|distributions)(?:\/[\w-]+)?)(\?.*)?$/;
const RETRY_SECONDS = 5;
const element = (id) => document.getElementById(id);
const view = element("view");
const rendered = new WeakMap(); // each part of the view, to the HTML that it was made from

let token = sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
let shownPath = null;
let wanted = null; // the id of a part to scroll to once it is there
let timer, request;

class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// Addresses are relative, so that the page also works under a proxy's prefix.
async function get(path, signal) {
  const reply = await fetch(`v1/${path}`, { headers: { Authorization: `Bearer ${token}` }, cache: "no-store", signal });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw new Refusal(reply.status, problem.detail ?? `The server answered ${reply.status}.`);
}

function say(id, message) {
  element(id).textContent = message;
  element(id).hidden = !message;
}

function signOut(reason = "") {
  request?.abort();
  clearTimeout(timer);
  token = shownPath = null;
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  view.replaceChildren();
  document.title = "sigmaloop";
  document.body.className = "signed-out";
  for (const id of ["trouble", "refused-download", "user"]) say(id, "");
  say("refused-token", reason);
  element("token").focus();
}

async function signIn(storage) {
  try {
    const me = await (await get("me")).json();
    if (me.study_id) return signOut("This token only runs one study's simulations. Sign in with your own.");
    storage?.setItem(KEY, token);
    say("user", me.user);
  } catch (error) {
    if (error.status === 401) return signOut(error.message);
    if (storage) return signOut(error.status ? error.message : "The server does not answer.");
  }
  document.body.className = "signed-in";
  refresh();
}

async function refresh() {
  request?.abort();
  clearTimeout(timer);
  if (!token) return;
  const { signal } = (request = new AbortController());
  const [, path = "studies", query = ""] = ROUTE.exec(location.hash) ?? [];
  let seconds = RETRY_SECONDS;
  try {
    const html = await (await get(`views/${path}${query}`, signal)).text();
    if (signal.aborted) return;
    const next = new DOMParser().parseFromString(html, "text/html").querySelector("main");
    show(next, path);
    say("trouble", "");
    seconds = Number(next.dataset.refresh);
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return signOut(error.message);
    const passing = !error.status || error.status >= 500 || error.status === 429;
    if (!passing || path !== shownPath) view.replaceChildren();
    const cause = error.status ? error.message : "The server does not answer.";
    say("trouble", passing ? `${cause} This page is not up to date, and keeps trying.` : cause);
    if (!passing) return;
  }
  // A tab that nobody looks at asks for nothing.
  if (seconds) timer = setTimeout(() => document.hidden || refresh(), 1000 * seconds);
}

// Parts that have not changed stay as they are, and with them the selection, the focus and what is typed.
function show(next, path) {
  if (path !== shownPath) {
    view.replaceChildren();
    say("refused-download", "");
    scrollTo(0, 0);
  }
  shownPath = path;
  document.title = `${next.dataset.title} · sigmaloop`;
  for (const link of document.querySelectorAll("nav.places a")) {
    link.ariaCurrent = link.hash === `#/${path.split("/")[0]}` ? "page" : null;
  }
  const old = new Map([...view.children].map((part) => [part.id, part]));
  const opened = new Map([...view.querySelectorAll("details[id]")].map((details) => [details.id, details.open]));
  let previous = null;
  for (const part of [...next.children]) {
    const html = part.outerHTML;
    const before = old.get(part.id);
    old.delete(part.id);
    if (before && (rendered.get(before) === html || (before.matches("form") && before.matches(":focus-within")))) {
      previous = before;
      continue;
    }
    rendered.set(part, html);
    for (const details of part.querySelectorAll("details[id]")) details.open = opened.get(details.id) ?? details.open;
    for (const time of part.querySelectorAll("time")) {
      time.textContent = new Date(time.dateTime).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    }
    if (before) before.replaceWith(part);
    else if (previous) previous.after(part);
    else view.prepend(part);
    previous = part;
  }
  for (const part of old.values()) part.remove();
  element(wanted)?.scrollIntoView();
  wanted = null;
}

async function download({ download: path, name }) {
  say("refused-download", "");
  say("preparing-download", "Preparing the download…");
  try {
    let reply;
    while ((reply = await get(path)).status === 202) await new Promise((wake) => setTimeout(wake, 1000));
    const link = document.createElement("a");
    link.download = name ?? /filename="(.+)"/.exec(reply.headers.get("Content-Disposition"))[1];
    link.href = URL.createObjectURL(new Blob([await reply.blob()], { type: "application/octet-stream" }));
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    if (token) say("refused-download", `The download failed. ${error.message}`);
  }
  say("preparing-download", "");
}

element("sign-in").addEventListener("submit", () => {
  token = element("token").value.trim();
  element("token").value = "";
  if (/^[ -~]+$/.test(token)) signIn(element("remember").checked ? localStorage : sessionStorage);
  else signOut("A token holds only plain letters, digits and signs.");
});
element("sign-out").addEventListener("click", () => signOut());
document.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-download]");
  if (button) download(button.dataset);
  const link = target.closest("[data-reveal]");
  if (link?.hash === location.hash) element(link.dataset.reveal)?.scrollIntoView();
  else wanted = link?.dataset.reveal;
  for (const menu of view.querySelectorAll(".menu[open]")) menu.open = !button && menu.contains(target);
});
view.addEventListener("input", ({ target }) => {
  const filters = [...new FormData(target.form)].filter(([, value]) => value);
  history.replaceState(null, "", `#/${shownPath}?${new URLSearchParams(filters)}`);
  clearTimeout(timer);
  timer = setTimeout(refresh, 200);
});
addEventListener("hashchange", refresh);
addEventListener("storage", ({ oldValue, newValue }) => token && oldValue === token && !newValue && signOut());
document.addEventListener("visibilitychange", () => document.hidden || refresh());

if (token) signIn();
else signOut();
