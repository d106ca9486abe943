// One model: its tabs, and the as-of date that they share.

import { field, h } from "./common/dom.js";
import { address, bindDate, currentAddress, setting } from "./common/route.js";
import { cycleTab } from "./cycle/tab.js";
import { evidenceTab } from "./evidence/tab.js";
import { obligorsTab } from "./obligors/tab.js";
import { stressTab } from "./stress/tab.js";
import { versionsTab } from "./versions/tab.js";

const TABS = [
  { name: "cycle", title: "Cycle", build: cycleTab, hasAsOf: true },
  { name: "obligors", title: "Obligors", build: obligorsTab, hasAsOf: true },
  { name: "what-if", title: "Stress and provisions", build: stressTab, hasAsOf: true },
  { name: "evidence", title: "Evidence", build: evidenceTab, hasAsOf: false },
  { name: "versions", title: "Versions", build: versionsTab, hasAsOf: false },
];

/** The settings with which each tab of each model was left, so that a look at another tab does not lose them. */
const settingsByTab = new Map();

/** The view of a model, open at the named tab, or else at the first. */
export function modelView(modelRef, tabName) {
  const { portfolio, model } = modelRef;
  const openTab = TABS.find((tab) => tab.name === tabName) ?? TABS[0];
  const partsOf = (tab) => ["models", portfolio, model, tab.name];
  const keyOf = (tab) => partsOf(tab).join("/");
  function addressOf(tab) {
    const settings = tab === openTab ? currentAddress().settings : settingsByTab.get(keyOf(tab));
    return address(partsOf(tab), { ...settings, as_of: setting("as_of") });
  }
  function leave() {
    settingsByTab.set(keyOf(openTab), currentAddress().settings);
    updateLinks();
  }
  const links = TABS.map((tab) => {
    const current = tab === openTab ? "page" : null;
    return h("a", { href: addressOf(tab), "aria-current": current, onclick: leave }, tab.title);
  });
  function updateLinks() {
    for (const [index, tab] of TABS.entries()) links[index].href = addressOf(tab);
  }
  return h(
    ".stack",
    { "data-owner": `${portfolio} ${model}` },
    h(".row.apart.title", h("h1", `${portfolio} / ${model}`), openTab.hasAsOf && asOfControls(updateLinks)),
    h("nav.tabs", { "aria-label": "Model" }, links),
    openTab.build(modelRef),
  );
}

function asOfControls(afterChange) {
  const dateInput = h("input", bindDate("as_of"));
  const latestButton = h("button", { disabled: !setting("as_of"), onclick: clear }, "Latest");
  dateInput.addEventListener("change", () => {
    latestButton.disabled = !setting("as_of");
    afterChange();
  });
  function clear() {
    dateInput.value = "";
    dateInput.dispatchEvent(new Event("change"));
  }
  return h(".row", field("As of", dateInput), latestButton);
}
