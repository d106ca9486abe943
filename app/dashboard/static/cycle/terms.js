// Each grade's cumulative PD against the horizon.

import { AXIS, chart, escapeLabel, gradeLabel, logPercentAxis, rankColour } from "../common/charts.js";
import { fill, h } from "../common/dom.js";
import { horizonInYears, percent } from "../common/format.js";
import { emptyGradesNote, gradeTable, usedGrades } from "../common/grades.js";

export const TERM_HORIZONS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y"];
const LABEL_HEIGHT = 14;
const LABEL_CHARACTER_WIDTH = 8;
const TERM_MARGINS = { t: 10, b: 45, l: 8 };

/** An element whose `show(outlook, pds)` draws a line for each grade, named at its end. */
export function termStructure() {
  const graph = chart("Cumulative PDs by horizon, for each grade");
  const numbers = h(".stack");
  const element = h(".stack", graph, numbers);
  element.show = (outlook, { horizons, cumulative }) => {
    const grades = usedGrades(outlook);
    const years = horizons.map(horizonInYears);
    const traces = grades.map((grade, rank) => ({
      x: years,
      y: cumulative[grade],
      name: gradeLabel(grade),
      mode: "lines+markers",
      line: { color: rankColour(rank, grades.length), width: 2 },
      marker: { size: 4 },
      text: cumulative[grade].map((pd, index) => escapeLabel(`${grade}, ${horizons[index]}: ${percent(pd)}`)),
      hovertemplate: "%{text}<extra></extra>",
    }));
    const height = Math.max(380, 150 + 1.6 * LABEL_HEIGHT * grades.length);
    const yaxis = logPercentAxis(traces.flatMap((trace) => trace.y));
    const longestLabel = Math.max(...traces.map((trace) => trace.name.length));
    graph.plot(traces, {
      height,
      showlegend: false,
      margin: { ...TERM_MARGINS, r: 30 + LABEL_CHARACTER_WIDTH * longestLabel },
      xaxis: { ...AXIS, title: { text: "years ahead", standoff: 6 }, range: [0, 1.01 * years.at(-1)] },
      yaxis,
      annotations: endLabels(traces, yaxis.range, height - TERM_MARGINS.t - TERM_MARGINS.b),
    });
    const columns = horizons.map((horizon) => [horizon, percent]);
    const grid = gradeTable("Cumulative PDs", outlook, { columns, valuesOf: (grade) => cumulative[grade] });
    fill(numbers, emptyGradesNote(outlook), h("details", h("summary", "Show as a table"), h(".stack", grid)));
  };
  return element;
}

/** Name each line at its end. Names that would overlap are moved down, and a thread joins each to its line. */
function endLabels(traces, [lowest, highest], plotHeight) {
  const logEnd = (trace) => Math.max(Math.log10(trace.y.at(-1)), lowest);
  const pixelsFromTop = (trace) => (plotHeight * (highest - logEnd(trace))) / (highest - lowest);
  let nextFree = 0;
  return traces
    .toReversed()
    .toSorted((first, second) => logEnd(second) - logEnd(first))
    .map((trace) => {
      const place = Math.max(pixelsFromTop(trace), nextFree);
      nextFree = place + LABEL_HEIGHT;
      return {
        text: trace.name,
        x: trace.x.at(-1),
        y: logEnd(trace),
        ax: 22,
        ay: place - pixelsFromTop(trace),
        xanchor: "left",
        arrowhead: 0,
        arrowwidth: 1,
        arrowcolor: trace.line.color,
        borderpad: 0,
        font: { size: 11 },
      };
    });
}
