// A version that is not active, beside the one that is, with the button that swaps them.

import { modelPath, send } from "../common/api.js";
import { comparison, sideOf } from "../common/comparison.js";
import { card, field, h, note, select } from "../common/dom.js";
import { NONE } from "../common/format.js";
import { freshness, SAID_ELSEWHERE } from "../common/freshness.js";
import { loadOutlook } from "../common/outlooks.js";
import { action, panel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { bareTable } from "../common/tables.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { loadCalibrations, versionPairs } from "./settings.js";

const HORIZONS = ["1y", "3y", "5y", "10y"];
const PROTECTED_NOTE = "This model is protected: only an admin key can activate a version.";

/** The card for the version `candidate`. `active` is the one that serves, if any does. */
export function reviewCard(modelRef, candidate, active) {
  const figure = comparison();
  const outcome = h("div");
  const activate = action(outcome, () => send("PUT", `${modelPath(modelRef)}/active`, { version: candidate.version }));
  const button = h("button.primary", { onclick: activate }, `Activate version ${candidate.version}`);

  function load() {
    const horizon = setting("pd_horizon", "1y");
    const outlookOf = ({ version }) => loadOutlook(modelRef, { version, horizon });
    return Promise.all([outlookOf(candidate), active && outlookOf(active), loadCalibrations(modelRef.portfolio)]);
  }

  function draw(proposed, serving, calibrations) {
    const sides = [sideOf(`Version ${proposed.version}`, proposed)];
    if (serving) sides.push(sideOf(`Version ${serving.version}, active`, serving));
    figure.show(`${proposed.horizon} PDs of both versions`, proposed, sides);
    return [
      serving && [settingDifferences(candidate, active, calibrations), [candidate, active].map(sentNote)],
      proposed.stale && !proposed.unrated && freshness(proposed, modelRef),
      warningList(proposed.warnings, SAID_ELSEWHERE),
      serving && warningList(warningsBeyond(serving, proposed), ["row_from_prior"], `Version ${serving.version}`),
      serving && serving.as_of !== proposed.as_of && datesNote(proposed, serving),
      figure,
      h(".row", button, candidate.protected && h("p.soft", PROTECTED_NOTE)),
      outcome,
    ];
  }

  const horizons = select(HORIZONS, setting("pd_horizon", "1y"), bindSetting("pd_horizon"));
  const title = h("h2", `Version ${candidate.version} is not active`);
  return card(null, h(".row.apart", title, field("PD horizon", horizons)), panel(load, draw));
}

function datesNote(...outlooks) {
  const [first, second] = outlooks.map(({ version, as_of: asOf }) => `${version} is as of ${asOf}`);
  return note(`They have seen different days: version ${first}, and version ${second}.`);
}

/** Options say how to fit, so they do not account for the PDs of parameters that were sent. */
function sentNote({ version, fit }) {
  return !fit && note(`The parameters of version ${version} were sent, not fitted here.`);
}

function settingDifferences(candidate, active, calibrations) {
  const [proposed, serving] = [candidate, active].map((version) => new Map(versionPairs(version, calibrations)));
  const names = [...new Set([...proposed.keys(), ...serving.keys()])];
  const differing = names.filter((name) => proposed.get(name) !== serving.get(name));
  if (differing.length === 0) return h("p", `It has the same settings as version ${active.version}, which is active.`);
  const columns = [["Setting"], [`Version ${candidate.version}`], [`Version ${active.version}, active`]];
  const rows = differing.map((name) => [name, proposed.get(name) ?? NONE, serving.get(name) ?? NONE]);
  return [
    h("p", `Its settings differ from those of version ${active.version}, which is active.`),
    h(".compact.wrapping", bareTable("Settings that differ", columns, rows)),
  ];
}
