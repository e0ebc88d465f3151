// Keeps the status page current. The server renders it, with the fields of the keyspaces that are open.
"use strict";

const PERIOD_MS = 3000;
const PATIENCE_MS = 10000;

const notice = document.getElementById("stale");
let updatedAt = new Date();
let latest = 0;
let timer;

const openIds = () => [...document.querySelectorAll("details[open]")].map((it) => it.id);

// Changes only what differs, so that focus, selection and the element under the pointer survive.
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    // The reader decides what is open.
    if (name === "open") continue;
    if (fresh.hasAttribute(name)) old.setAttribute(name, fresh.getAttribute(name));
    else old.removeAttribute(name);
  }
  let place = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    const match = child.id ? document.getElementById(child.id) : place?.id ? null : place;
    if (match && match === place) place = place.nextSibling;
    else old.insertBefore(match ?? child, place);
    if (match) update(match, child);
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
}

// Keyspaces come, go and change places. An open one in view stays where it is on the screen.
function show(fresh) {
  const anchor = [...document.querySelectorAll("details[open]")].find((it) => {
    const { top, bottom } = it.getBoundingClientRect();
    return scrollY > 0 && bottom > 0 && top < innerHeight;
  });
  const top = anchor?.getBoundingClientRect().top;
  const focused = document.activeElement;
  update(document.querySelector("main"), fresh);
  focused?.focus({ preventScroll: true });
  if (anchor?.isConnected) scrollBy(0, anchor.getBoundingClientRect().top - top);
}

async function load() {
  // Not a relative address: fetch refuses one that inherits a password.
  const address = `${location.origin}${location.pathname}?open=${openIds().join(",")}`;
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  const turn = ++latest;
  const fresh = await load().catch(() => null);
  if (turn !== latest) return;
  timer = setTimeout(refresh, PERIOD_MS);
  notice.hidden = fresh !== null;
  if (fresh) {
    show(fresh);
    updatedAt = new Date();
  } else {
    notice.textContent = `The page cannot be refreshed. These figures are from ${updatedAt.toLocaleString()}.`;
  }
}

document.addEventListener("toggle", (event) => event.target.open && refresh(), true);
document.addEventListener("visibilitychange", refresh);
timer = setTimeout(refresh, PERIOD_MS);
