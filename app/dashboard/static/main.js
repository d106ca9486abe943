// Show the view that the address names, keep it fresh, and ask for a key when the service wants one.

import { key } from "./api.js";
import { calibrating } from "./calibrating.js";
import { card, field, fill, h } from "./dom.js";
import { capital } from "./format.js";
import { model } from "./model.js";
import { overview } from "./overview.js";
import { isAway, refresh } from "./panel.js";
import { current } from "./route.js";
import { start } from "./start.js";

const POLL_MS = 2000;
const [main, outage, forget] = ["main", "#outage", "#forget"].map((selector) => document.querySelector(selector));
let lastReached = new Date();

function show() {
  const [first, portfolio, name, tab] = current().parts;
  const view = first === "start" ? start()
    : first === "calibrate" && portfolio ? calibrating(portfolio)
    : first === "models" && name ? model({ portfolio, model: name }, tab)
    : overview();
  fill(main, view);
  document.title = `${main.querySelector("h1").textContent} · creditcycle`;
  forget.hidden = !key.get();
}

function askForKey({ detail: problem }) {
  if (main.querySelector("#key")) return;
  const input = h("input", { id: "key", type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  const enter = (event) => {
    event.preventDefault();
    key.set(input.value.trim());
    show();
  };
  fill(main, h("form.narrow", { onsubmit: enter }, card(null,
    h("h1", "This service needs a key"),
    key.get() && h("p.note.bad", { role: "alert" }, `${capital(problem.message)}.`),
    h("p.soft", "An administrator makes one with ", h("code", "creditcycle keys create NAME"), ". It is kept until you close this tab."),
    field("API key", input),
    h("p", h("button.primary", "Continue")))));
  input.focus();
}

function poll() {
  if (document.hidden) return;
  outage.hidden = !isAway();
  if (outage.hidden) lastReached = new Date();
  outage.textContent = `The service does not answer, so these figures are from ${lastReached.toLocaleTimeString()}. Check that it is running; this page keeps trying.`;
  refresh();
}

addEventListener("hashchange", () => {
  show();
  (main.querySelector(".tabs [aria-current]") ?? main).focus({ preventScroll: true });
});
addEventListener("keyneeded", askForKey);
document.addEventListener("visibilitychange", poll);
forget.addEventListener("click", () => {
  key.set(null);
  show();
});
show();
setInterval(poll, POLL_MS);
