// The hidden state over time, above the rates that were observed and predicted, and the index.

import { AXIS, COLOURS, chart, isNarrow, ranked } from "./charts.js";
import { asTable, fill, h } from "./dom.js";
import { fixed, percent } from "./format.js";

const KINDS_OF_FACTOR = ["Downgrades", "Fewer upgrades", "Defaults"];

export function timeline() {
  const plot = chart("The hidden state, the downgrade and default rates, and the index, over time");
  const numbers = h(".stack");
  const element = h(".stack", plot, numbers);
  element.show = (items, period, migrates) => {
    const rows = [...stateRows(items), ...rateRows(items, period, migrates), ...indexRows(items)];
    plot.plot(...stacked(rows));
    const series = rows.flatMap((row) => row.traces.filter((trace) => trace.name).map((trace) => ({ row, trace })));
    const byDate = series.map(({ trace }) => new Map(trace.x.map((date, n) => [date, trace.y[n]])));
    const columns = series.map(({ row, trace }) => [`${row.short}: ${trace.name}`, row.isShare ? percent : fixed(2)]);
    const values = items.map((item) => [item.as_of, ...byDate.map((each) => each.get(item.as_of))]).reverse();
    fill(numbers, asTable("History", [["As of"], ...columns], values));
  };
  return element;
}

function stateRows(items) {
  const x = items.map((item) => item.as_of);
  const states = (item) => item.members ?? [item];
  return states(items.at(-1)).flatMap((last, m) => {
    const own = items.map((item) => states(item)[m]);
    const weight = last.family ? `, ${Math.round(100 * last.weight)}% of the forecast` : "";
    if (last.regimes) {
      const count = last.regimes.filtered.length;
      const name = (k) => `${k}${count > 1 && k === 0 ? " calm" : count > 1 && k === count - 1 ? " worst" : ""}`;
      const traces = last.regimes.filtered.map((_, k) => ({
        x, y: own.map((each) => each.regimes.filtered[k]), name: name(k), showlegend: k % (count - 1 || 1) === 0 || (!isNarrow() && count <= 8),
        stackgroup: "all", fillcolor: ranked(k, count), line: { width: 0, color: ranked(k, count) },
      }));
      return [{ title: `Chance of each regime${weight}`, short: "Regime", traces, isShare: true, range: [0, 1] }];
    }
    if (last.factor) {
      const count = last.factor.mean.length;
      const lines = last.factor.mean.map((_, f) => ({
        x, y: own.map((each) => each.factor.mean[f]), name: count === 3 ? KINDS_OF_FACTOR[f] : count > 1 ? `Factor ${f}` : "Mean",
        line: { color: [COLOURS.blue, COLOURS.green, COLOURS.orange][f % 3], width: f ? 1.2 : 2, dash: ["solid", "dot", "dash"][f % 3] },
      }));
      const edge = (level) => ({ x, y: own.map((each) => each.factor.quantiles[level][0]), line: { width: 0 }, hoverinfo: "skip", showlegend: false });
      const band = [{ ...edge("0.05"), name: "5%" }, { ...edge("0.95"), name: "95%", fill: "tonexty", fillcolor: "rgba(0,114,178,0.18)" }];
      return [{ title: `Factor with its 90% band, higher is worse${weight}`, short: "Factor", traces: [...band, ...lines] }];
    }
    if (last.occupancy) {
      const traces = last.occupancy.classes.map((_, k, all) => ({
        x, y: own.map((each) => each.occupancy.mean[k]), name: `Class ${k + 1}`, stackgroup: "all", fillcolor: ranked(k, all.length), line: { width: 0 },
      }));
      return [{ title: `Firms in each hidden class, best first${weight}`, short: "Firms", traces }];
    }
    return [];
  });
}

/** Days and weeks have too few events to read, so they are added up by month. */
function rateRows(items, period, migrates) {
  const short = period === "day" || period === "week";
  const groups = new Map();
  for (const item of items.filter((each) => each.observed)) {
    const key = short ? item.as_of.slice(0, 7) : item.as_of;
    groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  const parts = [...groups.values()].slice(short && groups.size > 1 ? 1 : 0); // The first month is seldom whole.
  const x = parts.map((part) => part.at(-1).as_of);
  const sums = (which, kind) => parts.map((part) => part.reduce((sum, item) => sum + item[which][kind], 0));
  return (migrates ? ["downgrade", "default"] : ["default"]).map((kind) => ({
    title: `Share of obligors ${kind === "default" ? "defaulting" : "downgraded"} each ${short ? "month" : period}`,
    short: kind === "default" ? "Defaults" : "Downgrades",
    isShare: true,
    traces: [
      { x, y: sums("observed", kind), name: "Observed", type: "bar", marker: { color: COLOURS.pale } },
      { x, y: sums("predicted", kind), name: "Predicted", line: { color: COLOURS.blue, width: 2 } },
    ],
  }));
}

function indexRows(items) {
  const known = items.filter((item) => item.index_return != null);
  let level = 100;
  const y = known.map((item, n) => (n ? (level *= Math.exp(item.index_return)) : level));
  const trace = { x: known.map((item) => item.as_of), y, name: "Level", line: { color: COLOURS.ink, width: 1.3 }, showlegend: false };
  return known.length ? [{ title: "Market index, from 100", short: "Index", traces: [trace] }] : [];
}

/** One panel a row, all on one axis of time. */
function stacked(rows) {
  const [gap, body] = isNarrow() ? [62, 110] : [36, 125];
  const height = rows.length * (gap + body);
  const layout = { height: height + 30, margin: { l: 8, r: 8, t: 0, b: 30 }, hovermode: "x unified", annotations: [], bargap: 0.1, showlegend: true, dragmode: !isNarrow() && "zoom" };
  layout.xaxis = { ...AXIS, type: "date", fixedrange: isNarrow(), anchor: "free", position: 0, hoverformat: "%Y-%m-%d" };
  const traces = rows.flatMap((row, n) => {
    const [id, top] = [n ? n + 1 : "", 1 - (n * (gap + body) + gap) / height];
    const format = row.isShare ? { tickformat: "~%", hoverformat: ".2%", rangemode: "tozero" } : { hoverformat: ".2f" };
    layout[`yaxis${id}`] = { ...AXIS, ...format, range: row.range, nticks: 5, domain: [Math.max(top - body / height, 0), top] };
    layout[`legend${id}`] = { orientation: "h", x: isNarrow() ? 0 : 1, xanchor: isNarrow() ? "left" : "right", y: top, yanchor: "bottom", traceorder: "normal", bgcolor: "rgba(0,0,0,0)", font: { size: 11 } };
    const title = isNarrow() ? row.title.split(",")[0] : row.title;
    layout.annotations.push({ text: `<b>${title}</b>`, xref: "paper", yref: "paper", x: 0, y: top, yshift: isNarrow() ? 28 : 4, xanchor: "left", yanchor: "bottom", showarrow: false });
    return row.traces.map((trace) => ({ ...(trace.type ? {} : { mode: "lines" }), ...trace, yaxis: `y${id}`, legend: `legend${id}` }));
  });
  return [traces, layout];
}
