// A scenario beside the model's own forecast. Nothing is stored.
//
// The outlook's `levers` name the inputs that a scenario can force. Each becomes { name, title, control, forcing }:
// `control()` builds its field, and `forcing()` gives its part of the scenario, or null while it has no value.

import { get, modelPath, send } from "../common/api.js";
import { AXIS, COLOURS, chart, escapeLabel, gradeLabel, logPercentAxis } from "../common/charts.js";
import { card, field, h, note, select } from "../common/dom.js";
import { percent, times } from "../common/format.js";
import { panel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { table } from "../common/tables.js";

const SHORT_DURATIONS = [
  ["1q", "a quarter"],
  ["6m", "six months"],
];
const YEARLY_DURATIONS = [
  ["1y", "a year"],
  ["2y", "two years"],
  ["3y", "three years"],
];
const HORIZONS = ["1y", "2y", "3y", "5y"];
const SHOWN_WARNINGS = ["partly_applied", "extreme_scenario", "pd_policy", "overlay"];
const COLUMNS = [["Grade"], ["Base forecast", percent], ["Scenario", percent], ["Ratio", times]];
const NO_INPUTS_NOTE =
  "This model has no hidden state to force. Calibrate a regime, factor or market_factor model to try scenarios.";

/** The What if tab of a model: the controls of one scenario, and its PDs. */
export function whatIfTab(modelRef) {
  const path = modelPath(modelRef);
  const graph = chart("PDs by grade, in the scenario and in the base forecast");
  let lastRun = null;

  async function loadModel() {
    const outlook = await get(`${path}/outlook`, { as_of: setting("as_of") });
    const state = await get(`${path}/state`, { as_of: setting("as_of") });
    return [outlook, state];
  }

  async function loadControls() {
    const [outlook, state] = await loadModel();
    return [outlook, state, setting("lever")];
  }

  async function loadScenario() {
    const [outlook, state] = await loadModel();
    const forcing = chosenInput(scenarioInputs(outlook, state))?.forcing();
    if (!forcing) return [null];
    const scenario = { name: "scenario", step: chosenDuration(outlook), ...forcing };
    return [await runScenario({ horizons: setting("horizon", "1y"), scenarios: [scenario] }, outlook)];
  }

  /** A POST has no ETag, so it is sent again only when the request or the model's outlook has changed. */
  function runScenario(request, outlook) {
    const requestJson = JSON.stringify(request);
    if (lastRun?.outlook === outlook && lastRun.requestJson === requestJson) return lastRun.answer;
    const answer = send("POST", `${path}/scenarios`, request, { as_of: setting("as_of") });
    answer.catch((problem) => {
      if (problem.isTransient) lastRun = null;
    });
    lastRun = { outlook, requestJson, answer };
    return answer;
  }

  const controls = panel(loadControls, drawControls);
  const results = panel(loadScenario, (answer) => answer && drawResults(answer, graph));
  return [card(null, controls), results];
}

function scenarioInputs(outlook, state) {
  return outlook.levers.map((name) => {
    if (name === "index_shock") return indexShockInput();
    if (name === "factors") return factorInput();
    if (name === "regimes") return regimeInput(state);
    return covariateInput(name);
  });
}

function indexShockInput() {
  return {
    name: "index_shock",
    title: "The index moves today",
    control: () => field("Move, in percent", numberInput("move", "-25", { min: -99, max: 1000 })),
    forcing: () => ({ index_shock: Number(setting("move", "-25")) / 100 }),
  };
}

function factorInput() {
  return {
    name: "factors",
    title: "The factor is held at a level",
    control: () => field("Standard deviations worse", numberInput("sd", "2", { min: -10, max: 10 })),
    forcing: () => ({ factors: [Number(setting("sd", "2"))] }),
  };
}

function regimeInput(state) {
  const members = state.members ?? [state];
  const count = Math.min(...members.map((member) => member.regimes?.next.length ?? Infinity));
  const worst = count - 1;
  const choices = Array.from({ length: count }, (_, regime) => [regime, describeRegime(regime, worst)]);
  return {
    name: "regimes",
    title: "One regime holds",
    control: () => field("Regime", select(choices, setting("regime", worst), bindSetting("regime"))),
    forcing: () => ({ regimes: [Number(setting("regime", worst))] }),
  };
}

function describeRegime(regime, worst) {
  if (regime === worst) return `${regime}, the worst`;
  if (regime === 0) return `${regime}, the calmest`;
  return `${regime}`;
}

function covariateInput(name) {
  const covariate = name.slice("covariates.".length);
  return {
    name,
    title: `${covariate} is held at a value`,
    control: () => field("Value", numberInput(name, "")),
    forcing: () => (setting(name) ? { covariates: { [covariate]: [Number(setting(name))] } } : null),
  };
}

function numberInput(settingName, fallback, bounds = {}) {
  return h("input", { type: "number", step: "any", required: true, ...bounds, ...bindSetting(settingName, fallback) });
}

function chosenInput(inputs) {
  return inputs.find((input) => input.name === setting("lever")) ?? inputs[0];
}

function chosenDuration({ period }) {
  return setting("for", period === "year" ? "1y" : "6m");
}

function drawControls(outlook, state) {
  const inputs = scenarioInputs(outlook, state);
  if (inputs.length === 0) return h("p.soft", NO_INPUTS_NOTE);
  const input = chosenInput(inputs);
  const choices = inputs.map(({ name, title }) => [name, title]);
  const durations = outlook.period === "year" ? YEARLY_DURATIONS : [...SHORT_DURATIONS, ...YEARLY_DURATIONS];
  return h(
    ".row",
    field("Suppose that", select(choices, input.name, bindSetting("lever"))),
    input.control(),
    input.name !== "index_shock" && field("For", select(durations, chosenDuration(outlook), bindSetting("for"))),
    field("PD horizon", select(HORIZONS, setting("horizon", "1y"), bindSetting("horizon"))),
  );
}

function drawResults(answer, graph) {
  const liveGrades = answer.grades.slice(0, -1);
  const basePds = liveGrades.map((grade) => answer.base.cumulative[grade][0]);
  const scenarioPds = liveGrades.map((grade) => answer.scenarios[0].cumulative[grade][0]);
  const traces = [
    pdTrace(basePds, { name: "Base forecast", color: COLOURS.blue, symbol: "circle" }),
    pdTrace(scenarioPds, { name: "Scenario", color: COLOURS.orange, symbol: "diamond" }),
  ];
  graph.plot(traces, {
    height: 340,
    hovermode: "x unified",
    xaxis: { ...AXIS, zeroline: false, tickvals: [...liveGrades.keys()], ticktext: liveGrades.map(gradeLabel) },
    yaxis: logPercentAxis([...basePds, ...scenarioPds]),
  });
  const rows = liveGrades.map((grade, rank) => {
    const basePd = basePds[rank];
    const scenarioPd = scenarioPds[rank];
    return [grade, basePd, scenarioPd, scenarioPd / basePd];
  });
  const warnings = answer.warnings.filter((warning) => SHOWN_WARNINGS.includes(warning.code));
  return [
    warnings.map((warning) => note(`Note: ${warning.message}.`)),
    h(".columns", card(`PDs up to ${answer.ends[0]}`, graph), card("By grade", table("Scenario PDs", COLUMNS, rows))),
  ];
}

function pdTrace(pds, { name, color, symbol }) {
  return {
    name,
    x: [...pds.keys()],
    y: pds,
    mode: "lines+markers",
    line: { color, width: 1.5 },
    marker: { color, symbol, size: 10 },
    text: pds.map((pd) => escapeLabel(percent(pd))),
    hovertemplate: "%{text}",
  };
}
