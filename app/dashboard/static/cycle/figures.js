// A forecast beside the through-the-cycle (TTC) one: in words, as a heat map, and by horizon.

import {
  AXIS,
  COLOURS,
  chart,
  escapeLabel,
  gradeLabel,
  isNarrow,
  logPercentAxis,
  rankColour,
} from "../common/charts.js";
import { fill, h } from "../common/dom.js";
import { capitalise, horizonInYears, percent, times } from "../common/format.js";
import { foldedTable, table } from "../common/tables.js";

export const TERM_HORIZONS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y"];
const PD_COLUMNS = [["Grade"], ["Point in time", percent], ["Through the cycle", percent], ["Ratio", times]];
const MARKERS = ["circle", "square", "diamond", "triangle-up"];
/** Beyond this many grades a chart is taller, and a heat map's cells hold no text. */
const FEW_GRADES = 12;

// The two ways to draw a matrix. `shade` gives a cell's place on the colour scale, and `cellText` its short label.
const PROBABILITY_STYLE = {
  format: percent,
  shade: (probability) => Math.log10(Math.max(probability, 1e-5)),
  cellText(probability) {
    if (probability < 5e-5) return "·";
    return (100 * probability).toFixed(probability < 0.1 ? 2 : 1);
  },
  colours: {
    colorscale: [
      [0, "#f7fafc"],
      [0.5, "#cfe5f3"],
      [1, "#5fa8d6"],
    ],
    zmin: -4.5,
    zmax: 0,
  },
  ticks: { tickvals: [-4, -3, -2, -1, 0], ticktext: ["0.01%", "0.1%", "1%", "10%", "100%"] },
};
const RATIO_STYLE = {
  format: times,
  shade: Math.log2,
  cellText: (ratio) => ratio.toFixed(ratio < 9.95 ? 1 : 0),
  colours: {
    colorscale: [
      [0, "#4f9fd1"],
      [0.25, "#a8d1ec"],
      [0.5, "#f4f4f2"],
      [0.75, "#f6c983"],
      [1, "#e8843c"],
    ],
    zmin: -2,
    zmax: 2,
  },
  ticks: { tickvals: [-2, -1, 0, 1, 2], ticktext: ["¼×", "½×", "1×", "2×", "4×"] },
};

/** The stress in a word, and the portfolio's PD. `earlier`, if there is one, is the outlook of some months before. */
export function cycleSummary(outlook, earlier) {
  const pd = outlook.point_in_time.portfolio_pd;
  const ttcPd = outlook.through_the_cycle.portfolio_pd;
  const figure = (title, text) => h("div", h("dt", title), h("dd", text));
  const figures = h(
    "dl.figures",
    figure("One-year PD", percent(pd)),
    figure("Through the cycle", percent(ttcPd)),
    figure("Ratio", times(pd / ttcPd)),
  );
  if (outlook.family === "ttc") return h(".standing", noCycleVerdict(), h(".stack", figures));
  const trend = earlier && h("p.soft", describeTrend(outlook, earlier));
  return h(".standing", stressVerdict(outlook), h(".stack", figures, trend));
}

function noCycleVerdict() {
  const explanation = "This is the long-run average, to compare other models with.";
  return h(".stack.normal", h("p.verdict", "No cycle"), h("p", explanation));
}

function stressVerdict({ stress, level, point_in_time: pointInTime }) {
  const events = pointInTime.matrix ? "Downgrades and defaults" : "Defaults";
  return h(
    `.stack.${level}`,
    h("p.verdict", capitalise(level)),
    h("p", `${events} are expected ${describeStress(stress)}.`),
    stressGauge(stress),
  );
}

function describeStress(stress) {
  const excess = Math.abs(stress - 1);
  if (excess < 0.025) return "at their usual rate";
  if (stress >= 2) return `at ${stress.toFixed(1)} times their usual rate`;
  const direction = stress > 1 ? "above" : "below";
  return `${Math.round(100 * excess)}% ${direction} their usual rate`;
}

function stressGauge(stress) {
  const position = Math.min(Math.max(gaugePosition(stress), 0.01), 0.99);
  return h(
    "div",
    { "aria-hidden": "true" },
    h(".gauge", h("i", { style: `left:${100 * position}%` })),
    h(".ends", h("span", "benign"), h("span", "normal"), h("span", "severe")),
  );
}

/** The gauge runs from 0 to 1 in two logarithmic pieces. A stress of 1 is at 0.5, 1.25 at 0.661, and 2 at 0.83. */
function gaugePosition(stress) {
  if (stress < 1.25) return 0.5 + Math.log2(stress) / 2;
  return 0.661 + (0.169 * Math.log(stress / 1.25)) / Math.log(1.6);
}

function describeTrend(outlook, earlier) {
  const trend = trendWords(outlook.stress / earlier.stress);
  const earlierPd = percent(earlier.point_in_time.portfolio_pd);
  return `${trend} on ${earlier.as_of}, when it was ${earlier.level} and the PD ${earlierPd}.`;
}

function trendWords(stressRatio) {
  if (stressRatio > 1.05) return "↑ Worse than";
  if (stressRatio < 1 / 1.05) return "↓ Better than";
  return "→ About as";
}

/** A table of each grade's one-year PD, beside the TTC one. */
export function pdTable(outlook) {
  const liveGrades = outlook.grades.slice(0, -1);
  const rows = liveGrades.map((grade) => {
    const pd = outlook.point_in_time.default_probabilities[grade];
    const ttcPd = outlook.through_the_cycle.default_probabilities[grade];
    return [grade, pd, ttcPd, pd / ttcPd];
  });
  return table("One-year PDs", PD_COLUMNS, rows);
}

/** An element whose `show(outlook, { asRatio })` draws the transition matrix, or its ratio to the TTC one. */
export function heatMap() {
  const graph = chart("The transition matrix");
  const numbers = h(".stack");
  const element = h(".stack", graph, numbers);
  element.show = (outlook, { asRatio }) => {
    const { grades } = outlook;
    graph.hidden = !outlook.point_in_time.matrix;
    if (graph.hidden) {
      fill(numbers, h("p.soft", "This model sees only defaults, so it has no transition matrix."));
      return;
    }
    const style = asRatio ? RATIO_STYLE : PROBABILITY_STYLE;
    const matrix = asRatio ? ratiosToTtc(outlook) : outlook.point_in_time.matrix;
    const liveRows = matrix.slice(0, -1);
    graph.plot([heatMapTrace(liveRows, grades, style)], {
      height: chartHeight(grades),
      xaxis: { ...gradeAxis("to", grades), side: "top" },
      yaxis: { ...gradeAxis("from", grades), autorange: "reversed" },
    });
    const columns = [["From"], ...grades.map((grade) => [grade, style.format])];
    const rows = mapCells(liveRows, (value) => value).map((row, from) => [grades[from], ...row]);
    fill(numbers, foldedTable("Transition matrix", columns, rows));
  };
  return element;
}

function ratiosToTtc(outlook) {
  const ttcMatrix = outlook.through_the_cycle.matrix;
  return mapCells(outlook.point_in_time.matrix, (probability, from, to) => probability / ttcMatrix[from][to]);
}

/** A matrix of `transform(value, from, to)`, with null where the value is not finite. */
function mapCells(matrix, transform) {
  return matrix.map((row, from) =>
    row.map((value, to) => (Number.isFinite(value) ? transform(value, from, to) : null)),
  );
}

function heatMapTrace(rows, grades, style) {
  const hoverText = (value, from, to) => escapeLabel(`${grades[from]} to ${grades[to]}: ${style.format(value)}`);
  return {
    type: "heatmap",
    z: mapCells(rows, style.shade),
    xgap: 2,
    ygap: 2,
    ...style.colours,
    showscale: !isNarrow(),
    colorbar: { ...style.ticks, thickness: 10, outlinewidth: 0 },
    text: mapCells(rows, style.cellText),
    texttemplate: grades.length <= FEW_GRADES ? "%{text}" : "",
    textfont: { size: isNarrow() ? 9 : 12, color: COLOURS.ink },
    hovertext: mapCells(rows, hoverText),
    hoverinfo: "text",
    hovertemplate: "%{hovertext}<extra></extra>",
  };
}

function gradeAxis(title, grades) {
  return {
    ...AXIS,
    title: { text: title, standoff: 6 },
    showgrid: false,
    zeroline: false,
    ticks: "",
    tickvals: [...grades.keys()],
    ticktext: grades.map(gradeLabel),
  };
}

function chartHeight(grades) {
  return grades.length <= FEW_GRADES ? 360 : 520;
}

/** An element whose `show(grades, pds)` draws each grade's cumulative PD against the horizon. */
export function termStructure() {
  const graph = chart("Cumulative PDs by horizon, for each grade");
  const numbers = h(".stack");
  const element = h(".stack", graph, numbers);
  element.show = (grades, { horizons, cumulative }) => {
    const liveGrades = grades.slice(0, -1);
    const traces = liveGrades.map((grade, rank) => ({
      x: horizons.map(horizonInYears),
      y: cumulative[grade],
      name: gradeLabel(grade),
      mode: "lines+markers",
      line: { color: rankColour(rank, liveGrades.length), width: 2 },
      marker: { symbol: MARKERS[rank % MARKERS.length], size: 6 },
      text: cumulative[grade].map((pd) => escapeLabel(percent(pd))),
      hovertemplate: "%{text}",
    }));
    graph.plot(traces, {
      height: chartHeight(grades),
      hovermode: "x unified",
      legend: { traceorder: "reversed" },
      xaxis: { ...AXIS, title: { text: "years ahead", standoff: 6 }, rangemode: "tozero" },
      yaxis: logPercentAxis(Object.values(cumulative).flat()),
    });
    const columns = [["Grade"], ...horizons.map((horizon) => [horizon, percent])];
    const rows = liveGrades.map((grade) => [grade, ...cumulative[grade]]);
    fill(numbers, foldedTable("Cumulative PDs", columns, rows));
  };
  return element;
}
