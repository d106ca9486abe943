// The card of a tape's loss distribution: a histogram with the expected loss and the quantiles marked.

import { AXIS, COLOURS, chart, isNarrow, rankColour } from "../common/charts.js";
import { card, field, h, headline, select } from "../common/dom.js";
import { expectedCount, percent, wholeNumber } from "../common/format.js";
import { bindSetting, setting } from "../common/route.js";
import { foldedTable, table } from "../common/tables.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { amountsOf } from "./figures.js";
import { stepPanel } from "./requests.js";

const BASES = [
  ["", "The scenarios"],
  ["base", "The base forecast, as for capital"],
];
const LABEL_SPACING = 18;

/** The distribution of the tape's losses over one year. */
export function distributionCard(requests, hasScenarios) {
  const graph = chart("The chance of each loss, with the expected loss and the quantiles marked");
  const basis = select(BASES, setting("losses_under"), bindSetting("losses_under"));
  const figures = stepPanel(requests, "distribution", (run) => drawDistribution(graph, run));
  return card("Loss distribution", hasScenarios && h(".row", field("Losses under", basis)), figures);
}

function drawDistribution(graph, { state, scenarios, provisions, distribution: answer }) {
  const { loss, defaults, end, simulations } = answer.distribution;
  const amount = amountsOf(answer.total.exposure);
  const levels = Object.keys(loss.var);
  const quantiles = levels.map((level) => [`VaR ${levelName(level)}`, loss.var[level]]);
  const marks = [["Expected loss", loss.mean], ...quantiles];
  plotHistogram(graph, loss.histogram, marks, amount);

  const columns = [
    ["Level"],
    ["VaR", amount],
    ["Standard error", amount],
    ["Expected shortfall", amount],
    ["Defaults", wholeNumber],
  ];
  const rows = levels.map((level) => {
    return [levelName(level), loss.var[level], loss.var_error[level], loss.es[level], defaults.var[level]];
  });
  const meaning =
    `These are the losses of stages 1 and 2 up to ${end}, with the exposures held unchanged and not discounted, ` +
    `in ${wholeNumber(simulations)} simulations. ${expectedCount(defaults.mean)} defaults are expected. ` +
    "VaR is the whole loss, not its excess over the expected one.";
  return [
    headline(marks.map(([name, value]) => [name, amount(value)])),
    h("p.soft", meaning),
    warningList(warningsBeyond(answer, state, scenarios, provisions)),
    graph,
    histogramTable(answer, amount),
    table("Loss quantiles", columns, rows, { about: answer }),
  ];
}

function levelName(level) {
  return `${Number((100 * level).toFixed(3))}%`;
}

function plotHistogram(graph, { edges, probabilities }, marks, amount) {
  const bars = {
    type: "bar",
    x: probabilities.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2),
    y: probabilities,
    width: 0.92 * (edges[1] - edges[0]),
    marker: { color: COLOURS.pale },
    hovertext: probabilities.map((chance, bin) => {
      return `${amount(edges[bin])} to ${amount(edges[bin + 1])}: ${percent(chance).replace("<", "under ")}`;
    }),
    hoverinfo: "text",
  };
  const colours = marks.map((_, position) => (position === 0 ? COLOURS.blue : rankColour(position, marks.length)));
  const largest = Math.max(...marks.map(([, value]) => value));
  // The axis ends a little beyond the last mark, since the rare largest losses would squeeze all the others.
  const right = largest * (isNarrow() ? 1.45 : 1.15) || edges.at(-1);
  // Each mark ends lower than the one before, so that its label crosses no other line.
  const height = 320;
  const tops = marks.map((_, position) => 1 - (position * LABEL_SPACING) / height);
  const shapes = marks.map(([, x], position) => {
    const line = { color: colours[position], width: 1.5, dash: position === 0 ? "solid" : "dash" };
    return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: tops[position], line };
  });
  const annotations = marks.map(([text, x], position) => {
    const place = { x, xanchor: "left", yref: "paper", y: tops[position], yanchor: "top", borderpad: 0, xshift: 3 };
    return { text, ...place, showarrow: false };
  });
  graph.plot([bars], {
    height,
    shapes,
    annotations,
    xaxis: { ...AXIS, title: { text: "Loss" }, range: [0, right], showgrid: false },
    yaxis: { ...AXIS, title: { text: "Chance" }, tickformat: ".0%" },
  });
}

function histogramTable(answer, amount) {
  const { edges, probabilities } = answer.distribution.loss.histogram;
  const columns = [
    ["Loss from", amount],
    ["Up to", amount],
    ["Chance", percent],
  ];
  const rows = probabilities.map((chance, bin) => [edges[bin], edges[bin + 1], chance]);
  return foldedTable("Loss distribution", columns, rows, { about: answer });
}
