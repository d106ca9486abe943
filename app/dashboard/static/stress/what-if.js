// The card What if: one lever's scenario beside the model's own forecast.

import { modelPath, repeatedPost } from "../common/api.js";
import { chart } from "../common/charts.js";
import { card, field, h, headline, note, select } from "../common/dom.js";
import { counted, percent, times } from "../common/format.js";
import { gradeTable, obligorCount } from "../common/grades.js";
import { ratio } from "../common/numbers.js";
import { loadOutlook } from "../common/outlooks.js";
import { panel, quietPanel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { BASE_STYLE, scenarioStyles } from "./figures.js";
import { chosenLever, isPartial, leversOf } from "./levers.js";
import { loadState, revisionOf, sourceLine } from "./model.js";
import { chartWithTable, chosenHorizon, forecastLine, horizonField, pdsOf } from "./pds.js";

const SHORT_DURATIONS = [
  ["1q", "a quarter"],
  ["6m", "six months"],
];
const YEARLY_DURATIONS = [
  ["1y", "a year"],
  ["2y", "two years"],
  ["3y", "three years"],
];
const COLUMNS = [
  ["Base forecast", percent],
  ["Scenario", percent],
  ["Ratio", times],
];
const NO_LEVERS_NOTE =
  "This model has no hidden state that a scenario could move. " +
  "To try scenarios, calibrate a model of the family auto, regime, factor or market_factor.";

/** The controls of one scenario, and its PDs. */
export function whatIfCard(modelRef) {
  const post = repeatedPost(`${modelPath(modelRef)}/scenarios`);
  const graph = chart("PDs by grade, in the scenario and in the base forecast");
  let firstState = null;

  // The controls are drawn from the first state of each version, so new data do not redraw them under the user's hands.
  async function loadControls() {
    const state = await loadState(modelRef, setting("as_of"));
    if (state.version !== firstState?.version) firstState = state;
    return [firstState, setting("lever")];
  }

  async function loadScenario() {
    const asOf = setting("as_of");
    const state = await loadState(modelRef, asOf);
    const lever = chosenLever(leversOf(state));
    const forcing = lever?.forcing();
    if (!forcing) return [state];
    const scenario = { name: "Scenario", ...forcing, ...(lever.lasts && { step: chosenDuration(state) }) };
    const request = { horizons: chosenHorizon("horizon"), scenarios: [scenario] };
    const answer = post(request, { as_of: asOf }, [revisionOf(state)]);
    return Promise.all([state, loadOutlook(modelRef, { as_of: asOf }), answer]);
  }

  function drawScenario(state, outlook, answer) {
    if (!answer) return leversOf(state).length > 0 && h("p.soft", "Give a value, to see the PDs.");
    return drawPds(graph, state, outlook, answer);
  }

  return card("What if", quietPanel(loadControls, drawControls), panel(loadScenario, drawScenario));
}

function chosenDuration({ period }) {
  return setting("for", period === "year" ? "1y" : "6m");
}

function drawControls(state) {
  const levers = leversOf(state);
  if (levers.length === 0) return h("p.soft", NO_LEVERS_NOTE);
  const lever = chosenLever(levers);
  const choices = levers.map((each) => [each.name, leverTitle(each)]);
  const durations = state.period === "year" ? YEARLY_DURATIONS : [...SHORT_DURATIONS, ...YEARLY_DURATIONS];
  return [
    h(
      ".row",
      field("Suppose that", select(choices, lever.name, bindSetting("lever"))),
      lever.control(),
      lever.lasts && field("For", select(durations, chosenDuration(state), bindSetting("for"))),
      horizonField("PD horizon", "horizon"),
    ),
    isPartial(lever) &&
      note(`This lever moves only ${reach(lever)}. The rest keeps its own PDs, so the effect is understated.`),
  ];
}

function leverTitle(lever) {
  return isPartial(lever) ? `${lever.title} (moves ${reach(lever)})` : lever.title;
}

function reach({ share }) {
  const wholePercent = Math.min(Math.round(100 * share), 99);
  return `${wholePercent === 0 ? "under 1" : wholePercent}% of the forecast`;
}

function drawPds(graph, state, outlook, answer) {
  const base = forecastLine(BASE_STYLE, outlook, pdsOf(answer.base));
  const stressed = forecastLine(scenarioStyles(answer)[0], outlook, pdsOf(answer.scenarios[0]));
  const compared = (basePd, stressedPd) => [basePd, stressedPd, ratio(stressedPd, basePd)];
  const table = gradeTable("Scenario PDs", outlook, {
    columns: COLUMNS,
    valuesOf: (grade) => compared(base.valueAt(grade), stressed.valueAt(grade)),
    total: compared(base.total, stressed.total),
    about: answer,
  });
  const [end] = answer.ends;
  const hasTotal = base.total !== null;
  const meaning = `The portfolio's PD is the mean of its ${counted(obligorCount(outlook), "obligor")}, up to ${end}.`;
  return [
    hasTotal &&
      headline([
        ["Portfolio PD, base forecast", percent(base.total)],
        ["Portfolio PD, scenario", percent(stressed.total)],
        ["Ratio", times(ratio(stressed.total, base.total))],
      ]),
    h(
      "p.soft",
      hasTotal ? meaning : `These PDs are up to ${end}. The portfolio has no obligors, so there is no total.`,
    ),
    warningList(warningsBeyond(answer, state), ["partly_applied"]),
    chartWithTable(graph, outlook, [base, stressed], table),
    sourceLine(answer),
  ];
}
