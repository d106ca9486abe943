// A scenario beside the model's own forecast. Nothing is stored.

import { get, modelPath, send } from "./api.js";
import { AXIS, COLOURS, chart, label, logPercent } from "./charts.js";
import { card, field, h, note, select, table } from "./dom.js";
import { percent, times } from "./format.js";
import { panel } from "./panel.js";
import { bound, setting } from "./route.js";

const SPANS = [["1q", "a quarter"], ["6m", "six months"], ["1y", "a year"], ["2y", "two years"], ["3y", "three years"]];
const SHOWN = ["partly_applied", "extreme_scenario", "pd_policy"];

/** For each lever of the model: its name, its control, and what it adds to the scenario. */
function leversOf({ levers }, state) {
  const number = (name, usual, more) => h("input", { type: "number", step: "any", required: true, ...more, ...bound(name, usual) });
  const regimes = Math.min(...(state.members ?? [state]).map((each) => each.regimes?.next.length ?? Infinity));
  return levers.map((name) => {
    if (name === "index_shock") {
      return { name, title: "The index moves today", control: () => field("Move, in percent", number("move", "-25", { min: -99, max: 1000 })), scenario: () => ({ index_shock: setting("move", -25) / 100 }) };
    }
    if (name === "factors") {
      return { name, title: "The factor is held at a level", control: () => field("Standard deviations worse", number("sd", "2", { min: -10, max: 10 })), scenario: () => ({ factors: [Number(setting("sd", 2))] }) };
    }
    if (name === "regimes") {
      const choices = Array.from({ length: regimes }, (_, k) => [k, `${k}${k === regimes - 1 ? ", the worst" : k ? "" : ", the calmest"}`]);
      return { name, title: "One regime holds", control: () => field("Regime", select(choices, setting("regime", regimes - 1), bound("regime"))), scenario: () => ({ regimes: [Number(setting("regime", regimes - 1))] }) };
    }
    const covariate = name.slice("covariates.".length);
    return { name, title: `${covariate} is held at a value`, control: () => field("Value", number(name, "")), scenario: () => setting(name) && { covariates: { [covariate]: [Number(setting(name))] } } };
  });
}

export function whatIf(place) {
  const dated = (route) => get(`${modelPath(place)}/${route}`, { as_of: setting("as_of") });
  const plot = chart("PDs by grade, in the scenario and in the base forecast");
  const chosen = (levers) => levers.find((each) => each.name === setting("lever")) ?? levers[0];
  const spanOf = ({ period }) => setting("for", period === "year" ? "1y" : "6m");

  const controls = panel(
    async () => [await dated("outlook"), await dated("state"), setting("lever")],
    (outlook, state) => {
      const levers = leversOf(outlook, state);
      if (!levers.length) return h("p.soft", "This model has no hidden state to force. Calibrate a regime, factor or market_factor model to try scenarios.");
      const lever = chosen(levers);
      return h(".row",
        field("Suppose that", select(levers.map((each) => [each.name, each.title]), lever.name, bound("lever"))),
        lever.control(),
        lever.name !== "index_shock" && field("For", select(SPANS.slice(outlook.period === "year" ? 2 : 0), spanOf(outlook), bound("for"))),
        field("PD horizon", select(["1y", "2y", "3y", "5y"], setting("horizon", "1y"), bound("horizon"))));
    },
  );

  let last = {};
  const load = async () => {
    const [outlook, state] = [await dated("outlook"), await dated("state")];
    const scenario = chosen(leversOf(outlook, state))?.scenario();
    if (!scenario) return [null];
    const request = { horizons: setting("horizon", "1y"), scenarios: [{ name: "scenario", step: spanOf(outlook), ...scenario }] };
    // A POST has no ETag, so it is sent again only when the question or the model's state has changed.
    if (last.outlook !== outlook || last.request !== JSON.stringify(request)) {
      last = { outlook, request: JSON.stringify(request), answer: send("POST", `${modelPath(place)}/scenarios`, request, { as_of: setting("as_of") }) };
      last.answer.catch((problem) => problem.passing && (last = {}));
    }
    return [await last.answer];
  };
  const draw = (answer) => {
    if (!answer) return null;
    const grades = answer.grades.slice(0, -1);
    const [base, changed] = [answer.base, answer.scenarios[0]].map((each) => grades.map((grade) => each.cumulative[grade][0]));
    const x = grades.map((_, n) => n);
    const dots = (name, y, color, symbol) => ({ name, x, y, mode: "lines+markers", line: { color, width: 1.5 }, marker: { color, symbol, size: 10 }, text: y.map((pd) => label(percent(pd))), hovertemplate: "%{text}" });
    plot.plot([dots("Base forecast", base, COLOURS.blue, "circle"), dots("Scenario", changed, COLOURS.orange, "diamond")], {
      height: 340, hovermode: "x unified", yaxis: logPercent([...base, ...changed]),
      xaxis: { ...AXIS, zeroline: false, tickvals: x, ticktext: grades.map((grade) => label(grade.slice(0, 14))) },
    });
    const rows = grades.map((grade, n) => [grade, base[n], changed[n], changed[n] / base[n]]);
    return [
      answer.warnings.filter((each) => SHOWN.includes(each.code)).map((each) => note(`Note: ${each.message}.`)),
      h(".columns",
        card(`PDs up to ${answer.ends[0]}`, plot),
        card("By grade", table("Scenario PDs", [["Grade"], ["Base forecast", percent], ["Scenario", percent], ["Ratio", times]], rows))),
    ];
  };
  return [card(null, controls), panel(load, draw)];
}
