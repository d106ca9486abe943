// The card of PDs by grade, beside those through the cycle, of another date, another model or another version.
//
// The setting `with` says which: it is empty, "date", "model:ID" or "version:N".

import { getPages, itemsOf, modelPath, portfolioPath } from "../common/api.js";
import { comparison, sideOf } from "../common/comparison.js";
import { card, field, h, select } from "../common/dom.js";
import { SAID_ELSEWHERE } from "../common/freshness.js";
import { loadOutlook, usualEarlierDate } from "../common/outlooks.js";
import { panel } from "../common/panel.js";
import { bindDate, bindSetting, setting } from "../common/route.js";
import { warningList, warningsBeyond } from "../common/warnings.js";

const PD_HORIZONS = ["3m", "6m", "1y", "2y", "3y", "5y", "10y"];
const OWN_MIX_NOTE = "The obligors are those of the first column. Each portfolio figure weighs those of its own date.";

/** The card, with its controls. */
export function comparingCard(modelRef) {
  const figure = comparison();
  const dateInput = h("input", bindDate("on"));
  const dateField = field("On", dateInput);
  dateField.hidden = true;

  async function load() {
    const query = { as_of: setting("as_of"), horizon: setting("pd_horizon", "1y") };
    const [kind, id] = setting("with").split(":");
    dateField.hidden = kind !== "date";
    const outlook = await loadOutlook(modelRef, query);
    const headline = await loadOutlook(modelRef, { as_of: query.as_of });
    let other = null;
    if (kind === "model") other = await loadOutlook({ ...modelRef, model: id }, query);
    if (kind === "version") other = await loadOutlook(modelRef, { ...query, version: id });
    if (kind === "date") {
      const date = setting("on") || (await usualEarlierDate(modelRef, outlook)) || outlook.as_of;
      if (document.activeElement !== dateInput) dateInput.value = date;
      other = await loadOutlook(modelRef, { ...query, as_of: date });
    }
    return [outlook, other, headline];
  }

  function draw(outlook, other, headline) {
    figure.show(`${outlook.horizon} PDs`, outlook, other ? namedSides(outlook, other) : ownSides(outlook));
    const otherTitle = other && namedSides(outlook, other)[1].title;
    return [
      warningList(warningsBeyond(outlook, headline), SAID_ELSEWHERE),
      other && warningList(warningsBeyond(other, outlook), SAID_ELSEWHERE, otherTitle),
      figure,
      other && other.as_of !== outlook.as_of && !outlook.unrated && h("p.soft", OWN_MIX_NOTE),
    ];
  }

  const horizons = select(PD_HORIZONS, setting("pd_horizon", "1y"), bindSetting("pd_horizon"));
  const controls = h(".row", field("PD horizon", horizons), otherChoice(modelRef), dateField);
  return card(null, h(".row.apart", h("h2", "PDs by grade"), controls), panel(load, draw));
}

function ownSides(outlook) {
  if (outlook.unrated) return [sideOf("PD", outlook)];
  return [sideOf("Point in time", outlook), sideOf("Through the cycle", outlook, "through_the_cycle")];
}

/** Two outlooks, each named by what sets it apart from the other. */
function namedSides(first, second) {
  function titleOf({ model, version, as_of: asOf }) {
    const differences = [
      first.model !== second.model && model,
      first.model === second.model && first.version !== second.version && `Version ${version}`,
      first.as_of !== second.as_of && asOf,
    ];
    return differences.filter(Boolean).join(", ") || asOf;
  }
  return [first, second].map((outlook) => sideOf(titleOf(outlook), outlook));
}

/** The list of what there is to compare with. */
function otherChoice(modelRef) {
  async function load() {
    const models = await getPages(`${portfolioPath(modelRef.portfolio)}/models`);
    const versions = await getPages(`${modelPath(modelRef)}/versions`);
    const { unrated } = await loadOutlook(modelRef, { as_of: setting("as_of") });
    return [unrated, ...models, ...versions];
  }
  function draw(unrated, ...pages) {
    const versions = itemsOf(pages);
    const otherModels = versions.filter(({ id, active }) => id !== modelRef.model && active);
    const otherVersions = versions.filter(({ id, active }) => id === modelRef.model && !active);
    const numbers = new Set(otherVersions.map(({ version }) => version).reverse());
    const choices = [
      ["", unrated ? "nothing" : "through the cycle"],
      ["date", "another date"],
      ...otherModels.map(({ id }) => [`model:${id}`, `the model ${id}`]),
      ...[...numbers].map((number) => [`version:${number}`, `version ${number}`]),
    ];
    return field("Compare with", select(choices, setting("with"), bindSetting("with")));
  }
  return panel(load, draw);
}
