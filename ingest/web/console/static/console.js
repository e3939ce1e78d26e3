// Keeps the page fresh, and says so when it cannot. A page that is not fresh never shows a verdict.
"use strict";

const PERIOD = 1000 * document.body.dataset.refreshSeconds;
const PATIENCE = 8000;
const REFUSALS = {
  401: "The daemon refuses this token",
  500: "The daemon cannot make this page",
  503: "The daemon's store is failing",
};

const main = document.querySelector("main");
const lost = document.getElementById("lost");
const asOf = document.getElementById("as-of");

let served = markup(main);
// Wall-clock times, because timers and performance.now() stand still while the machine sleeps.
let freshAt = Date.now();
let askedAt = freshAt;
let asking = false;

function markup(parent) {
  return Array.from(parent.children, (part) => part.outerHTML);
}

// Only the parts that changed are replaced, so a selection or a half-filled form survives.
function show(page) {
  const next = page.querySelector("main");
  const fresh = markup(next);
  const parts = Array.from(next.children);
  const folds = Array.from(main.querySelectorAll("details"));
  if (fresh.length === served.length) {
    parts.forEach((part, n) => fresh[n] === served[n] || main.children[n].replaceWith(part));
  } else {
    main.replaceChildren(...parts);
  }
  for (const fold of folds) document.getElementById(fold.id)?.toggleAttribute("open", fold.open);
  served = fresh;
  asOf.replaceChildren(...page.getElementById("as-of").childNodes);
  document.title = page.title;
  lost.hidden = true;
}

function lose(heading) {
  if (!lost.hidden && lost.querySelector("h1").textContent === heading) return;
  lost.querySelector("h1").textContent = heading;
  lost.querySelector("p").textContent =
    `Do not rely on what is below: it is from ${asOf.querySelector("b").textContent}. Trying again.`;
  lost.hidden = false;
  document.title = `Not live: ${heading}`;
}

async function refresh() {
  asking = true;
  askedAt = Date.now();
  try {
    // Built from its parts, because fetch refuses an address that carries a login.
    const address = location.origin + location.pathname + location.search;
    const reply = await fetch(address, { signal: AbortSignal.timeout(PATIENCE) });
    if (reply.ok) {
      show(new DOMParser().parseFromString(await reply.text(), "text/html"));
      freshAt = askedAt;
    } else {
      lose(REFUSALS[reply.status] ?? `Contact with the daemon is lost (HTTP ${reply.status})`);
    }
  } catch {
    lose("Contact with the daemon is lost");
  }
  asking = false;
  watch();
}

function watch() {
  const since = (moment) => Math.abs(Date.now() - moment);
  if (lost.hidden && since(freshAt) > 2 * (PERIOD + PATIENCE)) lose("This page is out of date");
  if (!asking && since(askedAt) >= PERIOD) refresh();
}

if (PERIOD) {
  setInterval(watch, 1000);
  document.addEventListener("visibilitychange", watch);
  window.addEventListener("pageshow", watch);
}
