// The card that follows a book through each scenario: its defaults and grades, and a tape's losses and provisions.

import { AXIS, COLOURS, chart, escapeLabel } from "../common/charts.js";
import { card, h } from "../common/dom.js";
import { expectedCount, percent } from "../common/format.js";
import { ratio, sum } from "../common/numbers.js";
import { foldedTable, table } from "../common/tables.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { amountsOf, BASE_STYLE, scenarioStyles, WEIGHTED_STYLE } from "./figures.js";
import { plotByGrade } from "./grade-chart.js";
import { withControl } from "./options.js";
import { stepPanel } from "./requests.js";

const HEIGHT = 260;
const MOST_TICKS = 4;
const FROM_ZERO = { ...AXIS, rangemode: "tozero" };
const STAGES = ["1", "2", "3"];
const FEWEST_OBLIGORS_DRAWN = 0.005;
const TAPE_NOTE =
  "Every figure is an expected value for the tape, which runs off: no loan is added, cured or written off. " +
  "So the provision includes the losses so far. From the first step on, each scenario is taken to be known. " +
  "Amounts stop when a loan matures, but defaults and grades follow its obligor to the end.";
const PORTFOLIO_NOTE =
  "Every figure is an expected value for the portfolio's own obligors, and none is added or withdrawn. " +
  "Drop a loan tape to see losses and provisions too.";

/** The projection of the tape, or else of the portfolio's obligors. */
export function projectionCard(requests) {
  const graphs = {
    provision: chart("The provision through time"),
    loss: chart("The losses of each step"),
    defaults: chart("The defaults of each step"),
    mix: chart("Obligors by grade, at the start and at the end"),
  };
  const figures = stepPanel(requests, "projection", (run) => drawProjection(graphs, run));
  return card("Projection", figures);
}

function drawProjection(graphs, { state, outlook, scenarios, provisions, projection: answer }) {
  const styles = scenarios ? scenarioStyles(scenarios) : [BASE_STYLE];
  const paths = answer.scenarios.map(({ steps }, position) => ({ ...styles[position], steps }));
  if (answer.weighted) paths.push({ ...WEIGHTED_STYLE, steps: answer.weighted.steps });
  const amount = provisions && amountsOf(provisions.total.exposure);
  const stepName = answer.step === "1y" ? "year" : "quarter";
  const { end } = paths[0].steps.at(-1);
  const charts = [
    amount && titled("Provision", timeChart(graphs.provision, paths, "provision", amount)),
    amount && titled(`Losses in each ${stepName}`, timeChart(graphs.loss, paths, "loss", amount)),
    titled(`Defaults in each ${stepName}`, timeChart(graphs.defaults, paths, "defaults", expectedCount)),
    titled(`Obligors by grade on ${end}`, mixChart(graphs.mix, paths, outlook)),
  ];
  return [
    h("p.soft", `From ${answer.start} to ${end}. `, amount ? TAPE_NOTE : PORTFOLIO_NOTE),
    warningList(warningsBeyond(answer, state, scenarios, provisions).map(withControl)),
    summaryTable(answer, paths, amount),
    h(".columns", charts),
    stepTable(answer, paths, amount, outlook.grades),
  ];
}

function titled(title, graph) {
  return h(".stack", h("h3", title), graph);
}

/** The start has a provision, but no losses or defaults, which belong to the time between two dates. */
function timeChart(graph, paths, figure, format) {
  const traces = paths.map(({ name, colour, symbol, dash, steps: allSteps }) => {
    const steps = figure === "provision" ? allSteps : allSteps.slice(1);
    return {
      name: escapeLabel(name),
      x: steps.map((step) => step.end),
      y: steps.map((step) => step[figure]),
      mode: "lines+markers",
      line: { color: colour, width: 1.5, dash },
      marker: { color: colour, symbol, size: 6 },
      text: steps.map((step) => format(step[figure])),
      hovertemplate: "%{text}",
    };
  });
  // The ticks stand at the steps' ends, since a date axis's own would put 31 December under the next year.
  const ends = paths[0].steps.map((step) => step.end);
  const stride = Math.ceil((ends.length - 1) / MOST_TICKS);
  const ticks = { tickvals: ends.filter((_, position) => position % stride === 0), tickformat: "%b %Y" };
  const xaxis = { ...AXIS, ...ticks, type: "date", hoverformat: "%Y-%m-%d" };
  graph.plot(traces, { height: HEIGHT, hovermode: "x unified", showlegend: true, xaxis, yaxis: FROM_ZERO });
  return graph;
}

/** Grades in which no obligor ever was are drawn only for a tape that has loans in some. The last grade is default. */
function mixChart(graph, paths, { grades: scale, empty_grades: emptyGrades = [] }) {
  const opening = paths[0].steps[0].mix;
  const leftOut = emptyGrades.some((grade) => opening[grade] > 0) ? [] : emptyGrades;
  const isReached = (grade) => paths.some(({ steps }) => steps.at(-1).mix[grade] >= FEWEST_OBLIGORS_DRAWN);
  const grades = scale.filter((grade) => !leftOut.includes(grade) && (opening[grade] > 0 || isReached(grade)));
  const start = { name: "At the start", colour: COLOURS.grey, symbol: "circle", dash: "dot" };
  const lines = [
    { ...start, valueAt: (grade) => opening[grade] },
    ...paths.map((path) => ({ ...path, valueAt: (grade) => path.steps.at(-1).mix[grade] })),
  ];
  plotByGrade(graph, grades, lines, { yaxis: FROM_ZERO, format: expectedCount, height: HEIGHT });
  return graph;
}

function summaryTable(answer, paths, amount) {
  const columns = [["Scenario"], ["Defaults", expectedCount], ["Cumulative default rate", percent]];
  if (amount) columns.push(["Losses", amount], ["Provision at the end", amount], ["Largest stage 2 exposure", amount]);
  const rows = paths.map(({ name, steps }) => {
    const defaults = sum(steps.map((step) => step.defaults));
    const live = sum(Object.keys(steps[0].defaults_by_grade).map((grade) => steps[0].mix[grade]));
    const row = [name, defaults, ratio(defaults, live)];
    if (!amount) return row;
    const largestStage2 = Math.max(...steps.map((step) => step.stages["2"].exposure));
    return [...row, sum(steps.map((step) => step.loss)), steps.at(-1).provision, largestStage2];
  });
  return h(".stack.tight.long-names", table("Projection in total", columns, rows, { about: answer }));
}

function stepTable(answer, paths, amount, grades) {
  const stageColumns = STAGES.flatMap((stage) => [`Stage ${stage} exposure`, `Stage ${stage} provision`]);
  const amountColumns = amount ? ["Losses", "Provision", ...stageColumns].map((title) => [title, amount]) : [];
  const gradeColumns = grades.map((grade) => [`Obligors in ${grade}`, expectedCount]);
  const columns = [["Scenario"], ["Date"], ["Defaults", expectedCount], ...amountColumns, ...gradeColumns];

  function amountCells({ loss, provision, stages }) {
    if (!amount) return [];
    return [loss, provision, ...STAGES.flatMap((stage) => [stages[stage].exposure, stages[stage].provision])];
  }

  const rows = paths.flatMap(({ name, steps }) =>
    steps.map((step) => [name, step.end, step.defaults, ...amountCells(step), ...grades.map((each) => step.mix[each])]),
  );
  return foldedTable("Projection", columns, rows, { about: answer });
}
