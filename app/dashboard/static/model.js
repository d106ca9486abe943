// One model: its tabs, and the as-of date that they share.

import { cycle } from "./cycle.js";
import { field, h } from "./dom.js";
import { evidence } from "./evidence.js";
import { obligors } from "./obligors.js";
import { address, set, setting } from "./route.js";
import { versions } from "./versions.js";
import { whatIf } from "./whatif.js";

const TABS = new Map([
  ["cycle", ["Cycle", cycle]],
  ["obligors", ["Obligors", obligors]],
  ["what-if", ["What if", whatIf]],
  ["evidence", ["Evidence", evidence]],
  ["versions", ["Versions", versions]],
]);
const TIMELESS = ["evidence", "versions"];

export function model(place, asked) {
  const tab = TABS.has(asked) ? asked : "cycle";
  const link = (name) => address(["models", place.portfolio, place.model, name], { as_of: setting("as_of") });
  const links = [...TABS].map(([name, [title]]) => h("a", { href: link(name), "aria-current": name === tab && "page" }, title));
  const move = (as_of) => {
    if (!date.validity.valid) return; // A year is typed one digit at a time.
    set({ as_of });
    latest.disabled = !as_of;
    [...TABS.keys()].forEach((name, n) => (links[n].href = link(name)));
  };
  const date = h("input", { type: "date", min: "1900-01-01", max: "2199-12-31", value: setting("as_of"), onchange: () => move(date.value) });
  const latest = h("button", { disabled: !setting("as_of"), onclick: () => move((date.value = "")) }, "Latest");
  return [
    h(".row.apart", h("h1", `${place.portfolio} / ${place.model}`), !TIMELESS.includes(tab) && h(".row", field("As of", date), latest)),
    h("nav.tabs", { "aria-label": "Model" }, links),
    TABS.get(tab)[1](place),
  ];
}
