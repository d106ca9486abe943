// A chart of some forecasts by grade.

import { AXIS, escapeLabel, gradeLabel, isNarrow } from "../common/charts.js";

const MANY_GRADES = 10;

/** Plot `lines`, each a style of figures.js with a `valueAt(grade)`. `format` writes a value for the pointer. */
export function plotByGrade(graph, grades, lines, { yaxis, format, height = 340 }) {
  const traces = lines.map(({ name, colour, symbol, dash, valueAt }) => ({
    name: escapeLabel(name),
    x: [...grades.keys()],
    y: grades.map(valueAt),
    mode: "lines+markers",
    line: { color: colour, width: 1.5, dash },
    marker: { color: colour, symbol, size: grades.length > MANY_GRADES ? 7 : 9 },
    text: grades.map((grade) => escapeLabel(format(valueAt(grade)))),
    hovertemplate: "%{text}",
  }));
  const ticks = { tickvals: [...grades.keys()], ticktext: grades.map(gradeLabel) };
  const tickangle = grades.length > MANY_GRADES ? -90 : "auto";
  const tickfont = { size: grades.length > MANY_GRADES && isNarrow() ? 10 : 12 };
  const xaxis = { ...AXIS, ...ticks, tickangle, tickfont, zeroline: false };
  graph.plot(traces, { height, hovermode: "x unified", showlegend: true, xaxis, yaxis });
}
