// The card of PDs under the scenario files, each alone and weighted, with the controls of the weights.

import { chart } from "../common/charts.js";
import { card, field, h, headline, note } from "../common/dom.js";
import { counted, percent } from "../common/format.js";
import { gradeTable, obligorCount } from "../common/grades.js";
import { sum } from "../common/numbers.js";
import { quietPanel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { BASE_STYLE, scenarioStyles, WEIGHTED_STYLE } from "./figures.js";
import { sourceLine } from "./model.js";
import { asShares, chosenWeights, initialWeights, weightSetting } from "./options.js";
import { chartWithTable, forecastLine, horizonField, pdsOf } from "./pds.js";
import { stepPanel } from "./requests.js";

/** The PDs by grade and of the portfolio, under each scenario of the files. */
export function scenariosCard(requests) {
  const graph = chart("PDs by grade under each scenario");
  // The fields depend only on names and weights, so new data do not redraw them under the user's hands.
  async function loadNamesAndWeights() {
    const { scenarios: answer } = await requests.runUpTo("scenarios");
    return [JSON.stringify(answer?.scenarios.map(({ name, weight }) => ({ name, weight })) ?? [])];
  }
  const weights = quietPanel(loadNamesAndWeights, (written) => weightFields(JSON.parse(written)));
  const weightSettings = ({ scenarios: answer }) => answer.scenarios.map((each) => setting(weightSetting(each)));
  return card(
    "PDs under the scenarios",
    h(".row", horizonField("Horizon", "scenario_horizon"), weights),
    stepPanel(requests, "scenarios", (run) => drawPds(graph, run), weightSettings),
  );
}

function weightFields(scenarios) {
  if (scenarios.length < 2) return null;
  const initial = initialWeights(scenarios);
  const fields = scenarios.map((scenario, position) => {
    const binding = bindSetting(weightSetting(scenario), initial[position]);
    const input = h("input", { type: "number", min: 0, max: 100, step: "any", required: true, ...binding });
    return field(`Weight of ${scenario.name}, in percent`, input);
  });
  return h(".row", fields);
}

function drawPds(graph, { state, outlook, scenarios: answer }) {
  const styles = scenarioStyles(answer);
  const stressed = answer.scenarios.map((each, position) => forecastLine(styles[position], outlook, pdsOf(each)));
  const lines = [forecastLine(BASE_STYLE, outlook, pdsOf(answer.base)), ...stressed];
  const shares = asShares(chosenWeights(answer.scenarios));
  if (shares && stressed.length > 1) {
    const weightedPd = (grade) => sum(stressed.map((line, position) => shares[position] * line.valueAt(grade)));
    lines.push(forecastLine(WEIGHTED_STYLE, outlook, weightedPd));
  }
  const table = gradeTable("PDs under the scenarios", outlook, {
    columns: lines.map(({ name }) => [name, percent]),
    valuesOf: (grade) => lines.map((line) => line.valueAt(grade)),
    total: lines.map(({ total }) => total),
    about: answer,
  });
  const obligors = obligorCount(outlook);
  const whose = obligors > 0 ? `the mean PDs of the portfolio's ${counted(obligors, "obligor")}` : "PDs";
  return [
    laterDataNote(state, answer),
    weightsNote(answer.scenarios),
    obligors > 0 && headline(lines.map(({ name, total }) => [name, percent(total)])),
    h("p.soft", `These are ${whose}, from ${answer.start} to ${answer.ends[0]}. The base forecast has no scenario.`),
    warningList(warningsBeyond(answer, state)),
    chartWithTable(graph, outlook, lines, table),
    sourceLine(answer),
  ];
}

/** Scenarios that begin in the past take the model back with them, whereas What if stays at the latest state. */
function laterDataNote(state, answer) {
  if (answer.as_of >= state.as_of || setting("start")) return null;
  return note(
    `The scenarios begin after ${answer.start}, so the figures under them are as of that day. ` +
      `They leave out the model's later data, which run to ${state.as_of}.`,
  );
}

function weightsNote(scenarios) {
  const weights = chosenWeights(scenarios);
  if (!asShares(weights)) {
    const total = Number(sum(weights).toFixed(3));
    return h("p.note.bad", { role: "alert" }, `The weights sum to ${total}%. Make them sum to 100%.`);
  }
  const isGiven = (scenario) => scenario.weight != null || setting(weightSetting(scenario)) !== "";
  if (scenarios.length === 1 || scenarios.some(isGiven)) return null;
  return note("The files give no weights, so the scenarios count equally here and below, until you set your own.");
}
