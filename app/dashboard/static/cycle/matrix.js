// A transition matrix as a heat map, or its ratio to the through-the-cycle (TTC) one.

import { AXIS, COLOURS, chart, escapeLabel, gradeLabel, isNarrow } from "../common/charts.js";
import { fill, h } from "../common/dom.js";
import { percent, times } from "../common/format.js";
import { emptyGradesNote, usedGrades } from "../common/grades.js";
import { foldedTable } from "../common/tables.js";

// Each cell has room for its figure. On a narrow screen the chart scrolls sideways.
const CELL_WIDTH = 38;
const CELL_HEIGHT = 30;
const AXIS_SIZE = 70;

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

/** An element whose `show(outlook, { asRatio })` draws the rows of the grades in which somebody ever was. */
export function heatMap() {
  const graph = chart("The transition matrix");
  const frame = h(".scroll", { tabindex: 0, role: "group", "aria-label": "The heat map" }, graph);
  const numbers = h(".stack");
  const element = h(".stack", frame, numbers);
  element.show = (outlook, { asRatio }) => {
    const { grades } = outlook;
    frame.hidden = !outlook.point_in_time.matrix;
    if (frame.hidden) {
      fill(numbers, h("p.soft", "This model sees only defaults, so it has no transition matrix."));
      return;
    }
    const style = asRatio ? RATIO_STYLE : PROBABILITY_STYLE;
    const matrix = asRatio ? ratiosToTtc(outlook) : outlook.point_in_time.matrix;
    const origins = usedGrades(outlook);
    const cells = origins.map((grade) => matrix[grades.indexOf(grade)]);
    graph.style.minWidth = `${AXIS_SIZE + CELL_WIDTH * grades.length}px`;
    graph.plot([heatMapTrace(cells, origins, grades, style)], {
      height: Math.max(AXIS_SIZE + CELL_HEIGHT * origins.length, 260),
      xaxis: { ...gradeAxis("to", grades), side: "top" },
      yaxis: { ...gradeAxis("from", origins), autorange: "reversed" },
    });
    const columns = [["From"], ...grades.map((grade) => [grade, style.format])];
    const rows = mapCells(cells, (value) => value).map((row, from) => [origins[from], ...row]);
    const name = `${outlook.horizon ?? "1y"} transition matrix${asRatio ? " over through the cycle" : ""}`;
    fill(numbers, emptyGradesNote(outlook), foldedTable(name, columns, rows, { about: outlook }));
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
    textfont: { size: 11, color: COLOURS.ink },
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
