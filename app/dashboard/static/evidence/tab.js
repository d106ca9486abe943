// How a model's past forecasts did beside the baselines, and the supervisors' traffic lights.

import { get, modelPath, portfolioPath, send } from "../common/api.js";
import { card, field, h } from "../common/dom.js";
import { counted, fixed, NONE, signed, timestamp } from "../common/format.js";
import { isUnfinished, jobProgress } from "../common/jobs.js";
import { action, panel } from "../common/panel.js";
import { table } from "../common/tables.js";

const BASELINES = { ttc: "the long-run average (ttc)", trailing: "a three-month average (trailing)" };
const LIGHTS = { green: "● green", amber: "▲ amber", red: "■ red" };
const SCORE_COLUMNS = [
  ["Model"],
  ["Log score gain", signed],
  ["Downgrades R²", fixed(2)],
  ["One-year PD R²", fixed(2)],
  ["Default Brier score", (value) => value.toPrecision(4)],
];
const BACKTEST_NOTE =
  "A backtest refits this family and its options every year, on what was known then, " +
  "and scores the forecasts that followed. It can take minutes.";
const SCORES_NOTE = "Gains and R² are against the pooled matrix, and higher is better; a lower Brier score is better.";
const LIGHTS_NOTE =
  "Jeffreys' test of each year's defaults. " +
  "Amber (p < 0.05) and red (p < 0.01) mean more defaults than the PDs allow for.";

/** The Evidence tab of a model: its last backtest, and a form to run another. */
export function evidenceTab(modelRef) {
  const path = portfolioPath(modelRef.portfolio);
  const outcome = h("div");
  let startInput; // It is built once, so that a redraw keeps what the user typed.

  async function load() {
    const [portfolio, versions, jobs] = await Promise.all([
      get(path),
      get(`${modelPath(modelRef)}/versions`, { limit: 10000 }),
      get(`${path}/jobs`, { kind: "backtest", limit: 20 }),
    ]);
    const model = versions.items.find((version) => version.active) ?? versions.items.at(-1);
    return [portfolio, model, jobs];
  }

  function backtestForm(name, { family, period, options }) {
    const models = { [name]: { family, period, options } };
    const submit = action(outcome, () => send("POST", `${path}/backtests`, { models, start: startInput.value }));
    const button = h("button.primary", "Run a backtest");
    return h("form.row", { onsubmit: submit }, field("Forecast from", startInput), button);
  }

  function draw(portfolio, model, jobs) {
    const name = nameInBacktest(model);
    const backtests = jobs.items.filter((job) => job.request.models[name]?.family === model.family);
    const [latest] = backtests;
    const succeeded = backtests.find((job) => job.status === "succeeded");
    const isRunning = latest && isUnfinished(latest);
    const start = succeeded?.request.start ?? defaultStart(portfolio);
    startInput ??= h("input", { type: "date", required: true, value: start });
    return [
      succeeded && [scoresCard(succeeded, name), trafficLightsCard(succeeded.result, name)],
      card(
        succeeded ? "Run it again" : "This model has not been backtested yet",
        h("p.soft", BACKTEST_NOTE),
        !isRunning && backtestForm(name, model),
        latest && jobProgress(latest),
        outcome,
      ),
    ];
  }

  return panel(load, draw);
}

/** A model goes by its id, unless a baseline of another family has that name. */
function nameInBacktest({ id, family }) {
  const clashes = Object.hasOwn(BASELINES, id) && family !== id;
  return clashes ? `${id}-${family}` : id;
}

/** A backtest's start leaves the first two fifths of the history to fit on, and at most ten years to forecast. */
function defaultStart({ first_date: firstDate, through }) {
  if (!through) return null;
  const firstYear = Number(firstDate.slice(0, 4));
  const lastYear = Number(through.slice(0, 4));
  const afterTwoFifths = Math.round(firstYear + 0.4 * (lastYear - firstYear));
  return `${Math.max(afterTwoFifths, firstYear + 1, lastYear - 9)}-01-01`;
}

function scoresCard({ request, result, finished_at: finishedAt }, name) {
  const baselines = Object.keys(BASELINES).filter((baseline) => baseline !== name);
  const verdicts = baselines.map((baseline) => verdict(result.comparisons, name, baseline));
  const rows = Object.entries(result.models).map(([model, scores]) => [
    model,
    scores.log_score_gain,
    scores.downgrade_r2,
    scores.pd_r2,
    scores.default_brier,
  ]);
  const span = `${counted(result.periods, request.period)} from ${request.start} to ${request.end}`;
  return card(
    "Backtest against the baselines",
    h("div", verdicts),
    table("Backtest scores", SCORE_COLUMNS, rows),
    h("p.soft", `${span}, run on ${timestamp(finishedAt)}. `, SCORES_NOTE),
  );
}

function trafficLightsCard(result, name) {
  const years = result.models[name].pd_tests;
  const columns = [["Grade"], ...years.map(({ year }) => [`${year}`, trafficLight])];
  const rows = [["All grades", ...years.map((year) => year.portfolio?.jeffreys.light)]];
  for (const grade of result.grades.slice(0, -1)) {
    rows.push([grade, ...years.map((year) => year.grades[grade]?.jeffreys.light)]);
  }
  return card("Were the PDs high enough?", table("Traffic lights", columns, rows), h("p.soft", LIGHTS_NOTE));
}

function trafficLight(colour) {
  return colour ? h(`span.${colour}`, LIGHTS[colour]) : NONE;
}

/** A sentence on whether the model beat a baseline: by log score, or else by the R² of its PDs. */
function verdict(comparisons, name, baseline) {
  const involves = (comparison, model) => comparison.first === model || comparison.second === model;
  const comparison = comparisons.find((each) => involves(each, name) && involves(each, baseline));
  const test = comparison.log_score_gain ?? comparison.pd_r2;
  if (!test) return null;
  const gain = comparison.first === name ? test.difference : -test.difference;
  const size = comparison.log_score_gain ? `${signed(gain)} in log score` : `${gain.toFixed(2)} in PD R²`;
  const details = ` ${BASELINES[baseline]}: ${size}${pValueClause(test.p_value)}.`;
  return h("p", h("strong", verdictWords(test, gain)), details);
}

function verdictWords(test, gain) {
  if (!test.beyond_noise) return "Not clearly different from";
  return gain > 0 ? "Better than" : "Worse than";
}

function pValueClause(pValue) {
  if (pValue == null) return "";
  return pValue < 0.001 ? ", p < 0.001" : `, p = ${pValue.toFixed(3)}`;
}
