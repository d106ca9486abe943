// The PDs of some forecasts: the portfolio's, and by grade as a chart and a table.

import { isNarrow, logPercentAxis } from "../common/charts.js";
import { field, h, select } from "../common/dom.js";
import { percent } from "../common/format.js";
import { portfolioMean, usedGrades } from "../common/grades.js";
import { bindSetting, setting } from "../common/route.js";
import { plotByGrade } from "./grade-chart.js";

const MOST_LINES_BESIDE = 2;
const USUAL_HEIGHT = 320;
const ROW_HEIGHT = 34;
const TALLEST_TABLE = 540;
const HORIZONS = [
  ["1y", "1 year"],
  ["2y", "2 years"],
  ["3y", "3 years"],
  ["5y", "5 years"],
];

/** The control of a setting that holds a horizon. */
export function horizonField(label, settingName) {
  return field(label, select(HORIZONS, chosenHorizon(settingName), bindSetting(settingName)));
}

export function chosenHorizon(settingName) {
  return setting(settingName, "1y");
}

/** A forecast to draw: a style, a PD for each grade, and the portfolio's `total`, which is null without obligors. */
export function forecastLine(style, outlook, valueAt) {
  return { ...style, valueAt, total: portfolioMean(outlook, valueAt) };
}

/** The PD of each grade at the only horizon of a forecast. */
export function pdsOf({ cumulative }) {
  return (grade) => cumulative[grade][0];
}

/** A chart of the forecasts' PDs, beside their `table`, or above a wide one. */
export function chartWithTable(graph, outlook, lines, table) {
  const grades = usedGrades(outlook);
  const yaxis = logPercentAxis(lines.flatMap((line) => grades.map(line.valueAt)));
  const isBeside = lines.length <= MOST_LINES_BESIDE && !isNarrow();
  const tableHeight = Math.min(ROW_HEIGHT * (grades.length + 2), TALLEST_TABLE);
  const height = isBeside ? Math.max(tableHeight, USUAL_HEIGHT) : USUAL_HEIGHT;
  plotByGrade(graph, grades, lines, { yaxis, format: percent, height });
  return h(isBeside ? ".columns" : ".stack", graph, h(".stack", table));
}
