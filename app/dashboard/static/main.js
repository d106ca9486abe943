// Show the view that the address names, keep it fresh, and ask for a key when the service wants one.
//
// A view is a function that returns elements, built with `h` (common/dom.js). Its settings live in the address (route.js).
// Its figures are panels (panel.js), which poll the API (api.js) and are drawn again when an answer changes.
// Each folder beside `common` is one view, or one tab of a model.

import { apiKey } from "./common/api.js";
import { card, field, fill, h } from "./common/dom.js";
import { capitalise } from "./common/format.js";
import { isServiceAway, refreshPanels } from "./common/panel.js";
import { currentAddress } from "./common/route.js";
import { startView } from "./data/view.js";
import { modelView } from "./model.js";
import { overview } from "./overview.js";
import { calibrationView } from "./versions/calibrating.js";

const POLL_MS = 2000;
const main = document.querySelector("main");
const outageBanner = document.querySelector("#outage");
const forgetButton = document.querySelector("#forget");
let lastReached = new Date();

function viewAt([section, portfolio, model, tab]) {
  if (section === "start") return startView();
  if (section === "calibrate" && portfolio) return calibrationView(portfolio);
  if (section === "models" && model) return modelView({ portfolio, model }, tab);
  return overview();
}

function showView() {
  fill(main, viewAt(currentAddress().parts));
  document.title = `${main.querySelector("h1").textContent} · creditcycle`;
  forgetButton.hidden = !apiKey.get();
}

function askForKey({ detail: problem }) {
  if (main.querySelector("#key")) return;
  const input = h("input", { id: "key", type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  function submit(event) {
    event.preventDefault();
    apiKey.set(input.value.trim());
    showView();
  }
  const command = h("code", "creditcycle keys create NAME");
  const prompt = card(
    null,
    h("h1", "This service needs a key"),
    apiKey.get() && h("p.note.bad", { role: "alert" }, `${capitalise(problem.message)}.`),
    h("p.soft", "An administrator makes one with ", command, ". It is kept until you close this tab."),
    field("API key", input),
    h("p", h("button.primary", "Continue")),
  );
  fill(main, h("form.narrow", { onsubmit: submit }, prompt));
  input.focus();
}

function poll() {
  if (document.hidden) return;
  const isAway = isServiceAway();
  if (!isAway) lastReached = new Date();
  outageBanner.hidden = !isAway;
  outageBanner.textContent =
    `The service does not answer, so these figures are from ${lastReached.toLocaleTimeString()}. ` +
    "Check that it is running; this page keeps trying.";
  refreshPanels();
}

addEventListener("hashchange", () => {
  showView();
  const currentTab = main.querySelector(".tabs [aria-current]");
  (currentTab ?? main).focus({ preventScroll: true });
});
addEventListener("keyneeded", askForKey);
document.addEventListener("visibilitychange", poll);
forgetButton.addEventListener("click", () => {
  apiKey.set(null);
  showView();
});
showView();
setInterval(poll, POLL_MS);
