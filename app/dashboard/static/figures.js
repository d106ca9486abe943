// A forecast beside the through-the-cycle one: in words, as a heat map, and by horizon.

import { AXIS, COLOURS, COOL_TO_WARM, chart, isNarrow, label, logPercent, ranked } from "./charts.js";
import { asTable, fill, h, table } from "./dom.js";
import { capital, percent, times } from "./format.js";

/** `earlier`, if there is one, is the outlook of some months before. */
export function standing(outlook, earlier) {
  const { stress, level, point_in_time: now, through_the_cycle: usual } = outlook;
  // The gauge is logarithmic, with normal in its middle, and severe in its last sixth.
  const place = stress < 1.25 ? 0.5 + Math.log2(stress) / 2 : 0.661 + (0.169 * Math.log(stress / 1.25)) / Math.log(1.6);
  const against = Math.abs(stress - 1) < 0.025 ? "at their usual rate"
    : stress >= 2 ? `at ${stress.toFixed(1)} times their usual rate`
    : `${Math.round(100 * Math.abs(stress - 1))}% ${stress > 1 ? "above" : "below"} their usual rate`;
  const figure = (title, text) => h("div", h("dt", title), h("dd", text));
  const verdict = outlook.family === "ttc"
    ? h(".stack.normal", h("p.verdict", "No cycle"), h("p", "This is the long-run average, to compare other models with."))
    : h(`.stack.${level}`,
      h("p.verdict", capital(level)),
      h("p", `${now.matrix ? "Downgrades and defaults" : "Defaults"} are expected ${against}.`),
      h("div", { "aria-hidden": "true" },
        h(".gauge", h("i", { style: `left:${100 * Math.min(Math.max(place, 0.01), 0.99)}%` })),
        h(".ends", h("span", "benign"), h("span", "normal"), h("span", "severe"))));
  return h(".standing", verdict,
    h(".stack",
      h("dl.figures",
        figure("One-year PD", percent(now.portfolio_pd)),
        figure("Through the cycle", percent(usual.portfolio_pd)),
        figure("Ratio", times(now.portfolio_pd / usual.portfolio_pd))),
      earlier && outlook.family !== "ttc" && h("p.soft", change(outlook, earlier))));
}

function change(now, then) {
  const ratio = now.stress / then.stress;
  const word = ratio > 1.05 ? "↑ Worse than" : ratio < 1 / 1.05 ? "↓ Better than" : "→ About as";
  return `${word} on ${then.as_of}, when it was ${then.level} and the PD ${percent(then.point_in_time.portfolio_pd)}.`;
}

export function pdTable({ grades, point_in_time: now, through_the_cycle: usual }) {
  const pair = (grade) => [now, usual].map((each) => each.default_probabilities[grade]);
  const rows = grades.slice(0, -1).map((grade) => [grade, ...pair(grade), pair(grade)[0] / pair(grade)[1]]);
  return table("One-year PDs", [["Grade"], ["Point in time", percent], ["Through the cycle", percent], ["Ratio", times]], rows);
}

export function heatMap() {
  const plot = chart("The transition matrix");
  const numbers = h(".stack");
  const element = h(".stack", plot, numbers);
  element.show = ({ grades, point_in_time: now, through_the_cycle: usual }, asRatio) => {
    plot.hidden = !now.matrix;
    if (!now.matrix) return fill(numbers, h("p.soft", "This model sees only defaults, so it has no transition matrix."));
    const rows = now.matrix.slice(0, -1).map((row, i) => row.map((p, j) => (asRatio ? p / usual.matrix[i][j] : p)));
    const shade = (value) => (asRatio ? Math.log2(value) : Math.log10(Math.max(value, 1e-5)));
    const brief = (value) => (asRatio ? value.toFixed(value < 9.95 ? 1 : 0) : value < 5e-5 ? "·" : (100 * value).toFixed(value < 0.1 ? 2 : 1));
    const cells = (make) => rows.map((row, i) => row.map((value, j) => (Number.isFinite(value) ? make(value, i, j) : null)));
    const format = asRatio ? times : percent;
    const ticks = asRatio ? { tickvals: [-2, -1, 0, 1, 2], ticktext: ["¼×", "½×", "1×", "2×", "4×"] } : { tickvals: [-4, -3, -2, -1, 0], ticktext: ["0.01%", "0.1%", "1%", "10%", "100%"] };
    const colours = asRatio ? { colorscale: COOL_TO_WARM, zmin: -2, zmax: 2 } : { colorscale: [[0, "#f7fafc"], [0.5, "#cfe5f3"], [1, "#5fa8d6"]], zmin: -4.5, zmax: 0 };
    const axis = (title) => ({ ...AXIS, title: { text: title, standoff: 6 }, showgrid: false, zeroline: false, ticks: "", tickvals: grades.map((_, n) => n), ticktext: grades.map((grade) => label(grade.slice(0, 14))) });
    plot.plot(
      [{
        type: "heatmap", z: cells(shade), xgap: 2, ygap: 2, ...colours, showscale: !isNarrow(), colorbar: { ...ticks, thickness: 10, outlinewidth: 0 },
        text: cells(brief), texttemplate: grades.length <= 12 ? "%{text}" : "", textfont: { size: isNarrow() ? 9 : 12, color: COLOURS.ink },
        hovertext: cells((value, i, j) => label(`${grades[i]} to ${grades[j]}: ${format(value)}`)), hoverinfo: "text", hovertemplate: "%{hovertext}<extra></extra>",
      }],
      { height: grades.length <= 12 ? 360 : 520, xaxis: { ...axis("to"), side: "top" }, yaxis: { ...axis("from"), autorange: "reversed" } },
    );
    const columns = [["From"], ...grades.map((grade) => [grade, format])];
    fill(numbers, asTable("Transition matrix", columns, cells((value) => value).map((row, i) => [grades[i], ...row])));
  };
  return element;
}

export const TERMS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y"];

export function termStructure() {
  const plot = chart("Cumulative PDs by horizon, for each grade");
  const numbers = h(".stack");
  const element = h(".stack", plot, numbers);
  element.show = (grades, { horizons, cumulative }) => {
    const live = grades.slice(0, -1);
    const x = horizons.map((text) => parseInt(text) / (text.endsWith("m") ? 12 : 1));
    const traces = live.map((grade, n) => ({
      x, y: cumulative[grade], name: label(grade.slice(0, 14)), mode: "lines+markers", line: { color: ranked(n, live.length), width: 2 },
      marker: { symbol: ["circle", "square", "diamond", "triangle-up"][n % 4], size: 6 }, text: cumulative[grade].map((pd) => label(percent(pd))), hovertemplate: "%{text}",
    }));
    plot.plot(traces, {
      height: grades.length <= 12 ? 360 : 520, hovermode: "x unified", legend: { traceorder: "reversed" },
      xaxis: { ...AXIS, title: { text: "years ahead", standoff: 6 }, rangemode: "tozero" }, yaxis: logPercent(Object.values(cumulative).flat()),
    });
    fill(numbers, asTable("Cumulative PDs", [["Grade"], ...horizons.map((text) => [text, percent])], live.map((grade) => [grade, ...cumulative[grade]])));
  };
  return element;
}
