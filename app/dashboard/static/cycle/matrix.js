// A transition matrix as a heat map, or its ratio to the through-the-cycle (TTC) one.

import { AXIS, COLOURS, chart, escapeLabel, gradeLabel, isNarrow } from "../common/charts.js";
import { fill, h } from "../common/dom.js";
import { percent, times } from "../common/format.js";
import { emptyGradesNote, usedGrades } from "../common/grades.js";
import { ratio, sum } from "../common/numbers.js";
import { foldedTable } from "../common/tables.js";

// Each cell has room for its figure. On a narrow screen the chart scrolls sideways.
const CELL_WIDTH = 32;
const CELL_HEIGHT = 30;
const AXIS_SIZE = 58;
const EMPTY_GRADES_LABEL = "other";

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
  cellText: (multiple) => multiple.toFixed(multiple < 9.95 ? 1 : 0),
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

/** An element whose `show(outlook, { asRatio })` draws the rows of the grades in which somebody ever was. */
export function heatMap() {
  const graph = chart("The transition matrix");
  const frame = h(".scroll", { tabindex: 0, role: "group", "aria-label": "The heat map" }, graph);
  const numbers = h(".stack");
  const scrollHint = h("p.soft", { hidden: true }, "Scroll the matrix sideways for the worse grades and default.");
  const element = h(".stack", scrollHint, frame, numbers);
  new ResizeObserver(() => {
    scrollHint.hidden = frame.scrollWidth <= frame.clientWidth;
  }).observe(frame);
  element.show = (outlook, { asRatio }) => {
    const { grades } = outlook;
    const style = asRatio ? RATIO_STYLE : PROBABILITY_STYLE;
    const origins = usedGrades(outlook);
    const targets = chartedTargets(outlook);
    const labels = targets.map((group) => (group.length === 1 ? group[0] : EMPTY_GRADES_LABEL));
    graph.style.minWidth = `${AXIS_SIZE + CELL_WIDTH * targets.length}px`;
    graph.plot([heatMapTrace(cellsOf(outlook, targets, asRatio), origins, labels, style)], {
      height: Math.max(AXIS_SIZE + CELL_HEIGHT * origins.length, 260),
      xaxis: { ...gradeAxis("to", labels), side: "top" },
      yaxis: { ...gradeAxis("from", origins), autorange: "reversed" },
    });
    const columns = [["From"], ...grades.map((grade) => [grade, style.format])];
    const singleGrades = grades.map((grade) => [grade]);
    const rows = cellsOf(outlook, singleGrades, asRatio).map((row, from) => [origins[from], ...row]);
    const name = `${outlook.horizon ?? "1y"} transition matrix${asRatio ? " over through the cycle" : ""}`;
    const mergeNote =
      labels.includes(EMPTY_GRADES_LABEL) && ` Moves to them are added up under "${EMPTY_GRADES_LABEL}".`;
    fill(numbers, emptyGradesNote(outlook, mergeNote), foldedTable(name, columns, rows, { about: outlook }));
  };
  return element;
}

/** The chart's columns, each a list of grades. Those in which nobody ever was share the first. */
function chartedTargets({ grades, empty_grades: emptyGrades }) {
  if (emptyGrades.length <= 1) return grades.map((grade) => [grade]);
  return [emptyGrades, ...grades.filter((grade) => !emptyGrades.includes(grade)).map((grade) => [grade])];
}

/** The chance of going from each used grade to each group of `targets`, or its ratio to the TTC chance. */
function cellsOf(outlook, targets, asRatio) {
  const position = (grade) => outlook.grades.indexOf(grade);
  const chance = ({ matrix }, origin, group) => sum(group.map((target) => matrix[position(origin)][position(target)]));
  function cell(origin, group) {
    const pointInTime = chance(outlook.point_in_time, origin, group);
    return asRatio ? ratio(pointInTime, chance(outlook.through_the_cycle, origin, group)) : pointInTime;
  }
  return usedGrades(outlook).map((origin) => targets.map((group) => cell(origin, group)));
}

/** A matrix of `transform(value, from, to)`, with null where there is no value. */
function mapCells(matrix, transform) {
  return matrix.map((row, from) =>
    row.map((value, to) => (Number.isFinite(value) ? transform(value, from, to) : null)),
  );
}

function heatMapTrace(rows, origins, grades, style) {
  const hoverText = (value, from, to) => escapeLabel(`${origins[from]} to ${grades[to]}: ${style.format(value)}`);
  return {
    type: "heatmap",
    z: mapCells(rows, style.shade),
    xgap: 2,
    ygap: 2,
    ...style.colours,
    showscale: !isNarrow(),
    colorbar: { ...style.ticks, thickness: 10, outlinewidth: 0 },
    text: mapCells(rows, style.cellText),
    texttemplate: "%{text}",
    textfont: { size: isNarrow() ? 10 : 12, color: COLOURS.ink },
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
    tickfont: { size: isNarrow() ? 10 : 12 },
    tickvals: [...grades.keys()],
    ticktext: grades.map(gradeLabel),
  };
}
