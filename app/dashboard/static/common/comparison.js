// Two sets of PDs side by side, grade by grade.

import { AXIS, COLOURS, chart, escapeLabel, gradeLabel, logPercentAxis } from "./charts.js";
import { fill, h } from "./dom.js";
import { percent, times } from "./format.js";
import { gradeTable, portfolioPd, usedGrades } from "./grades.js";
import { ratio } from "./numbers.js";

const SIDE_MARKERS = [
  { color: COLOURS.blue, symbol: "circle", size: 10 },
  { color: COLOURS.orange, symbol: "diamond-open", size: 11, line: { width: 2 } },
];
const GRADE_ROW_HEIGHT = 33;

/** One side of a comparison: the PDs in an outlook's `point_in_time` or `through_the_cycle`, under a title. */
export function sideOf(title, outlook, part = "point_in_time") {
  return { title, pds: outlook[part].default_probabilities, total: portfolioPd(outlook, part) };
}

/** An element whose `show(name, outlook, sides)` draws one side or two, for the outlook's grades and obligors. */
export function comparison() {
  const graph = chart("PDs by grade");
  const numbers = h(".stack");
  const element = h(".columns", numbers, graph);
  element.show = (name, outlook, sides) => {
    const grades = usedGrades(outlook);
    const traces = sides.map((side, index) => dotTrace(side, grades, SIDE_MARKERS[index]));
    graph.plot(traces, {
      height: 90 + GRADE_ROW_HEIGHT * grades.length,
      hovermode: "y unified",
      showlegend: true,
      xaxis: logPercentAxis(traces.flatMap((trace) => trace.x)),
      yaxis: {
        ...AXIS,
        zeroline: false,
        range: [grades.length - 0.5, -0.5],
        tickvals: [...grades.keys()],
        ticktext: grades.map(gradeLabel),
      },
    });
    fill(numbers, comparisonTable(name, outlook, sides));
  };
  return element;
}

function dotTrace({ title, pds }, grades, marker) {
  return {
    name: escapeLabel(title),
    x: grades.map((grade) => pds[grade]),
    y: [...grades.keys()],
    mode: "markers",
    marker: { ...marker },
    text: grades.map((grade) => escapeLabel(percent(pds[grade]))),
    hovertemplate: "%{text}",
  };
}

function comparisonTable(name, outlook, sides) {
  const hasRatio = sides.length === 2;
  const columns = sides.map(({ title }) => [title, percent]);
  if (hasRatio) columns.push(["Ratio", times]);
  const withRatio = ([first, second]) => (hasRatio ? [first, second, ratio(first, second)] : [first]);
  const valuesOf = (grade) => withRatio(sides.map((side) => side.pds[grade]));
  return gradeTable(name, outlook, { columns, valuesOf, total: withRatio(sides.map((side) => side.total)) });
}
