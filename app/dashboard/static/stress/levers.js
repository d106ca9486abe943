// The levers of What if: the inputs that a scenario can force.
//
// Each is { name, title, share, control, forcing, lasts }. `share` is the part of the forecast that it moves.
// `control()` builds its field, and `forcing()` gives its part of the scenario, or null while it has no value.
// One that `lasts` holds for a time that the user chooses.

import { field, h, select } from "../common/dom.js";
import { bindSetting, setting } from "../common/route.js";

const WHOLE = 1 - 1e-9;
const COVARIATE_PREFIX = "covariates.";

/** The levers of a model's state. A bad year comes first, since it moves all of any forecast. */
export function leversOf(state) {
  if (state.regimes?.next.length === 1) return []; // With one regime, all years are alike.
  const levers = Object.entries(state.lever_shares).map(([name, share]) => ({
    name,
    share,
    ...leverNamed(name, state),
  }));
  const isBadYear = ({ name }) => Number(name === "one_in");
  return levers.sort((first, second) => isBadYear(second) - isBadYear(first) || second.share - first.share);
}

/** The lever that the address names, or else the first. */
export function chosenLever(levers) {
  return levers.find((lever) => lever.name === setting("lever")) ?? levers[0];
}

/** Whether some of the forecast ignores a lever. */
export function isPartial({ share }) {
  return share < WHOLE;
}

function leverNamed(name, state) {
  if (name === "one_in") return badYearLever(state);
  if (name === "index_shock") return indexShockLever();
  if (name === "factors") return factorLever();
  if (name === "regimes") return regimeLever(state);
  return covariateLever(name);
}

function badYearLever({ family }) {
  // Whether a pool of hidden classes has bad years at all depends on its contagion, so it waits to be asked.
  const usual = family === "hidden_classes" ? "" : "25";
  return {
    title: "The coming year is a bad one",
    control: () => field("As bad as one year in", numberInput("one_in", usual, { min: 2, max: 200, step: 1 })),
    forcing: () => (setting("one_in", usual) ? { one_in: Number(setting("one_in", usual)) } : null),
  };
}

function indexShockLever() {
  return {
    title: "The index moves today",
    control: () => field("Move, in percent", numberInput("move", "-25", { min: -99, max: 1000 })),
    forcing: () => ({ index_shock: Number(setting("move", "-25")) / 100 }),
  };
}

function factorLever() {
  return {
    title: "The factor is held at a level",
    lasts: true,
    control: () => field("Standard deviations worse", numberInput("sd", "2", { min: -10, max: 10 })),
    forcing: () => ({ factors: [Number(setting("sd", "2"))] }),
  };
}

function regimeLever(state) {
  const members = state.members ?? [state];
  const count = Math.min(...members.map((member) => member.regimes?.next.length ?? Infinity));
  const worst = count - 1;
  const choices = Array.from({ length: count }, (_, regime) => [regime, describeRegime(regime, worst)]);
  return {
    title: "One regime holds",
    lasts: true,
    control: () => field("Regime", select(choices, setting("regime", worst), bindSetting("regime"))),
    forcing: () => ({ regimes: [Number(setting("regime", worst))] }),
  };
}

function describeRegime(regime, worst) {
  if (regime === worst) return `${regime}, the worst`;
  if (regime === 0) return `${regime}, the calmest`;
  return `${regime}`;
}

function covariateLever(name) {
  const covariate = name.slice(COVARIATE_PREFIX.length);
  return {
    title: `${covariate} is held at a value`,
    lasts: true,
    control: () => field("Value", numberInput(name, "")),
    forcing: () => (setting(name) ? { covariates: { [covariate]: [Number(setting(name))] } } : null),
  };
}

function numberInput(settingName, fallback, bounds = {}) {
  return h("input", { type: "number", step: "any", required: true, ...bounds, ...bindSetting(settingName, fallback) });
}
