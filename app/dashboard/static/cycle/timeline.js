// The hidden state over time, above the rates that were observed and predicted, and the index.
// Each subplot also has a `shortTitle`, for the table.

import { COLOURS, chart, escapeLabel, isNarrow, rankColour, rankShade } from "../common/charts.js";
import { fill, h } from "../common/dom.js";
import { fixed, percent } from "../common/format.js";
import { sum } from "../common/numbers.js";
import { stackSubplots } from "../common/subplots.js";
import { foldedTable } from "../common/tables.js";

const THREE_FACTOR_NAMES = ["Downgrades", "Fewer upgrades", "Defaults"];
const FACTOR_COLOURS = [COLOURS.blue, COLOURS.green, COLOURS.orange];
const FACTOR_DASHES = ["solid", "dot", "dash"];
const DOWNGRADE_RATE = { key: "downgrade", verb: "downgraded", shortTitle: "Downgrades" };
const DEFAULT_RATE = { key: "default", verb: "defaulting", shortTitle: "Defaults" };
const MOST_CHAINS_NAMED = 6;

/** An element whose `show(history, { period, migrates, parameters, about })` draws a history's items. */
export function timeline() {
  const graph = chart("The hidden state, the downgrade and default rates, and the index, over time");
  const numbers = h(".stack");
  const element = h(".stack", graph, numbers);
  element.show = (history, { period, migrates, parameters, about }) => {
    const rates = migrates ? [DOWNGRADE_RATE, DEFAULT_RATE] : [DEFAULT_RATE];
    const states = stateSubplots(history, parameters);
    const subplots = [...states, ...rateSubplots(history, period, rates), ...indexSubplots(history)];
    const { traces, layout } = stackSubplots(subplots);
    graph.plot(traces, layout);
    fill(numbers, historyTable(history, subplots, about));
  };
  return element;
}

/** A table with a column for each trace, newest period first. */
function historyTable(history, subplots, about) {
  const columns = [["As of"]];
  const rows = history.map((item) => [item.as_of]);
  for (const subplot of subplots) {
    for (const trace of subplot.traces) {
      columns.push([`${subplot.shortTitle}: ${trace.name}`, subplot.isShare ? percent : fixed(2)]);
      const valueByDate = new Map(trace.x.map((date, index) => [date, trace.y[index]]));
      for (const row of rows) row.push(valueByDate.get(row[0]));
    }
  }
  return foldedTable("History", columns, rows.reverse(), { about });
}

/** A subplot for the model's hidden state, or one for each member of an ensemble that has one. */
function stateSubplots(history, parameters) {
  const dates = history.map((item) => item.as_of);
  const membersOf = (item) => item.members ?? [item];
  return membersOf(history.at(-1)).flatMap((latest, member) => {
    const states = history.map((item) => membersOf(item)[member]);
    const subplot = stateSubplot(dates, states, parameters.members?.[member].parameters ?? parameters);
    if (!subplot) return [];
    if (latest.family) subplot.title += `, ${Math.round(100 * latest.weight)}% of the forecast`;
    return [subplot];
  });
}

function stateSubplot(dates, states, parameters) {
  const latest = states.at(-1);
  if (latest.regimes) return regimeSubplot(dates, states);
  if (latest.chains?.length > 0) return chainSubplot(dates, states);
  if (latest.factor) return factorSubplot(dates, states, parameters);
  if (latest.occupancy) return occupancySubplot(dates, states);
  return null;
}

function regimeSubplot(dates, states) {
  const count = states.at(-1).regimes.filtered.length;
  const legendFitsAll = !isNarrow() && count <= 8;
  const traces = Array.from({ length: count }, (_, regime) => ({
    x: dates,
    y: states.map((state) => state.regimes.filtered[regime]),
    name: regimeName(regime, count),
    showlegend: legendFitsAll || regime === 0 || regime === count - 1,
    stackgroup: "all",
    fillcolor: rankShade(regime, count),
    line: { width: 0, color: rankShade(regime, count) },
  }));
  return { title: "Chance of each regime", shortTitle: "Regime", traces, isShare: true, axis: { range: [0, 1] } };
}

function regimeName(regime, count) {
  if (count > 1 && regime === 0) return `${regime} calm`;
  if (count > 1 && regime === count - 1) return `${regime} worst`;
  return `${regime}`;
}

/** For a model that has a chain of regimes for each move. */
function chainSubplot(dates, states) {
  const { chains } = states.at(-1);
  const chanceOfHighest = (chain) => chain.filtered.at(-1);
  const mean = (values) => sum(values) / values.length;
  const ofChain = ({ move }, index) => ({
    x: dates,
    y: states.map((state) => chanceOfHighest(state.chains[index])),
    name: escapeLabel(move.join(" to ")),
    line: { color: rankColour(index, chains.length), width: 1.5 },
  });
  const ofAll = {
    x: dates,
    y: states.map((state) => mean(state.chains.map(chanceOfHighest))),
    name: `Mean of ${chains.length} moves`,
    line: { color: COLOURS.orange, width: 2 },
  };
  const traces = chains.length <= MOST_CHAINS_NAMED ? chains.map(ofChain) : [ofAll];
  const title = "Chance that a move is in its last regime";
  return { title, shortTitle: "Regime", traces, isShare: true, axis: { range: [0, 1] } };
}

function factorSubplot(dates, states, parameters) {
  const count = states.at(-1).factor.mean.length;
  const means = Array.from({ length: count }, (_, factor) => ({
    x: dates,
    y: states.map((state) => state.factor.mean[factor]),
    name: factorName(factor, count, parameters),
    line: {
      color: FACTOR_COLOURS[factor % FACTOR_COLOURS.length],
      width: factor === 0 ? 2 : 1.2,
      dash: FACTOR_DASHES[factor % FACTOR_DASHES.length],
    },
  }));
  const firstFactorQuantile = (level) => ({
    x: dates,
    y: states.map((state) => state.factor.quantiles[level][0]),
    line: { width: 0 },
    hoverinfo: "skip",
    showlegend: false,
  });
  const band = [
    { ...firstFactorQuantile("0.05"), name: "5%" },
    { ...firstFactorQuantile("0.95"), name: "95%", fill: "tonexty", fillcolor: "rgba(0,114,178,0.18)" },
  ];
  return { title: "Factor with its 90% band, higher is worse", shortTitle: "Factor", traces: [...band, ...means] };
}

function factorName(factor, count, parameters) {
  if (count === 3 && drivesOnlyDowngrades(parameters.loadings[0])) return THREE_FACTOR_NAMES[factor];
  return count > 1 ? `Factor ${factor}` : "Mean";
}

/** Whether a factor's loadings are a matrix with nothing on upgrades or defaults. Crossed factors drive every move. */
function drivesOnlyDowngrades(loadings) {
  const isDowngrade = (from, to) => from < to && to < loadings.length - 1;
  return loadings.every((row, from) => Array.isArray(row) && row.every((each, to) => !each || isDowngrade(from, to)));
}

function occupancySubplot(dates, states) {
  const count = states.at(-1).occupancy.classes.length;
  const traces = Array.from({ length: count }, (_, rank) => ({
    x: dates,
    y: states.map((state) => state.occupancy.mean[rank]),
    name: `Class ${rank + 1}`,
    stackgroup: "all",
    fillcolor: rankShade(rank, count),
    line: { width: 0 },
  }));
  return { title: "Firms in each hidden class, best first", shortTitle: "Firms", traces };
}

/** A subplot for each rate. Days and weeks have too few events to read, so they are added up by month. */
function rateSubplots(history, period, rates) {
  const byMonth = period === "day" || period === "week";
  const observed = history.filter((item) => item.observed);
  const groups = byMonth ? groupByMonth(observed) : observed.map((item) => [item]);
  const dates = groups.map((group) => group.at(-1).as_of);
  const totals = (valueOfItem) => groups.map((group) => sum(group.map(valueOfItem)));
  return rates.map(({ key, verb, shortTitle }) => {
    const observedRates = totals((item) => item.observed[key]);
    const predictedRates = totals((item) => item.predicted[key]);
    return {
      title: `Share of obligors ${verb} each ${byMonth ? "month" : period}`,
      shortTitle,
      isShare: true,
      traces: [
        { x: dates, y: observedRates, name: "Observed", type: "bar", marker: { color: COLOURS.pale } },
        { x: dates, y: predictedRates, name: "Predicted", line: { color: COLOURS.blue, width: 2 } },
      ],
    };
  });
}

function groupByMonth(items) {
  const itemsByMonth = new Map();
  for (const item of items) {
    const month = item.as_of.slice(0, "YYYY-MM".length);
    if (!itemsByMonth.has(month)) itemsByMonth.set(month, []);
    itemsByMonth.get(month).push(item);
  }
  const groups = [...itemsByMonth.values()];
  return groups.length > 1 ? groups.slice(1) : groups; // The first month is seldom whole.
}

/** A subplot for the market index, if the model follows one. */
function indexSubplots(history) {
  const withReturns = history.filter((item) => item.index_return != null && !item.provisional);
  if (withReturns.length === 0) return [];
  const levels = [100];
  for (const item of withReturns.slice(1)) levels.push(levels.at(-1) * Math.exp(item.index_return));
  const trace = {
    x: withReturns.map((item) => item.as_of),
    y: levels,
    name: "Level",
    line: { color: COLOURS.ink, width: 1.3 },
    showlegend: false,
  };
  return [{ title: "Market index, from 100", shortTitle: "Index", traces: [trace] }];
}
