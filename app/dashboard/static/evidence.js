// How a model's past forecasts did beside the baselines, and the supervisors' traffic lights.

import { get, modelPath, send } from "./api.js";
import { card, field, h, table } from "./dom.js";
import { NONE, counted, fixed, moment, signed } from "./format.js";
import { isUnfinished, progress } from "./jobs.js";
import { action, panel } from "./panel.js";

const BASELINES = { ttc: "the long-run average (ttc)", trailing: "a three-month average (trailing)" };
const LIGHTS = { green: "● green", amber: "▲ amber", red: "■ red" };
const light = (colour) => (colour ? h(`span.${colour}`, LIGHTS[colour]) : NONE);

export function evidence(place) {
  const portfolioPath = modelPath({ portfolio: place.portfolio });
  const outcome = h("div");
  let start;
  const draw = (portfolio, model, jobs) => {
    const name = Object.hasOwn(BASELINES, model.id) && model.family !== model.id ? `${model.id}-${model.family}` : model.id;
    const own = jobs.items.filter((job) => job.request.models[name]?.family === model.family);
    const done = own.find((job) => job.status === "succeeded");
    start ??= h("input", { type: "date", required: true, value: done?.request.start ?? usualStart(portfolio) });
    const recipe = { family: model.family, period: model.period, options: model.options };
    const run = action(outcome, () => send("POST", `${portfolioPath}/backtests`, { models: { [name]: recipe }, start: start.value }));
    return [
      done && results(done, name),
      card(done ? "Run it again" : "This model has not been backtested yet",
        h("p.soft", "A backtest refits this family and its options every year, on what was known then, and scores the forecasts that followed. It can take minutes."),
        !(own[0] && isUnfinished(own[0])) && h("form.row", { onsubmit: run }, field("Forecast from", start), h("button.primary", "Run a backtest")),
        own[0] && progress(own[0]), outcome),
    ];
  };
  const load = async () => {
    const [portfolio, models, jobs] = await Promise.all([get(portfolioPath), get(`${modelPath(place)}/versions`, { limit: 10000 }), get(`${portfolioPath}/jobs`, { kind: "backtest", limit: 20 })]);
    return [portfolio, models.items.find((each) => each.active) ?? models.items.at(-1), jobs];
  };
  return panel(load, draw);
}

/** The first two fifths of the history are left to fit on, and at most ten years are forecast. */
function usualStart({ first_date: first, through }) {
  if (!through) return null;
  const [from, to] = [first, through].map((date) => Number(date.slice(0, 4)));
  return `${Math.max(Math.round(from + 0.4 * (to - from)), from + 1, to - 9)}-01-01`;
}

function results({ request, result, finished_at }, name) {
  const scores = Object.entries(result.models).map(([label, each]) => [label, each.log_score_gain, each.downgrade_r2, each.pd_r2, each.default_brier]);
  const columns = [["Model"], ["Log score gain", signed], ["Downgrades R²", fixed(2)], ["One-year PD R²", fixed(2)], ["Default Brier score", (value) => value.toPrecision(4)]];
  const years = result.models[name].pd_tests;
  const lights = (title, pick) => [title, ...years.map((year) => pick(year)?.jeffreys.light)];
  const rows = [lights("All grades", (year) => year.portfolio), ...result.grades.slice(0, -1).map((grade) => lights(grade, (year) => year.grades[grade]))];
  return [
    card("Backtest against the baselines",
      h("div", Object.keys(BASELINES).filter((baseline) => baseline !== name).map((baseline) => verdict(result.comparisons, name, baseline))),
      table("Backtest scores", columns, scores),
      h("p.soft", `${counted(result.periods, request.period)} from ${request.start} to ${request.end}, run on ${moment(finished_at)}. `,
        "Gains and R² are against the pooled matrix, and higher is better; a lower Brier score is better.")),
    card("Were the PDs high enough?",
      table("Traffic lights", [["Grade"], ...years.map(({ year }) => [`${year}`, light])], rows),
      h("p.soft", "Jeffreys' test of each year's defaults. Amber (p < 0.05) and red (p < 0.01) mean more defaults than the PDs allow for.")),
  ];
}

function verdict(comparisons, name, baseline) {
  const pair = comparisons.find(({ first, second }) => [first, second].includes(name) && [first, second].includes(baseline));
  const test = pair.log_score_gain ?? pair.pd_r2;
  if (!test) return null;
  const gain = test.difference * (pair.first === name ? 1 : -1);
  const words = !test.beyond_noise ? "Not clearly different from" : gain > 0 ? "Better than" : "Worse than";
  const size = pair.log_score_gain ? `${signed(gain)} in log score` : `${gain.toFixed(2)} in PD R²`;
  return h("p", h("strong", words), ` ${BASELINES[baseline]}: ${size}${test.p_value == null ? "" : test.p_value < 0.001 ? ", p < 0.001" : `, p = ${test.p_value.toFixed(3)}`}.`);
}
