// Each grade's one-year PD over the last month, day by day.

import { get, modelPath } from "../common/api.js";
import { AXIS, chart, gradeLabel, logPercentAxis, rankColour } from "../common/charts.js";
import { card } from "../common/dom.js";
import { monthsBefore, percent } from "../common/format.js";
import { panel } from "../common/panel.js";
import { setting } from "../common/route.js";
import { foldedTable } from "../common/tables.js";

const MONTHS_SHOWN = 1;
const TITLE = "One-year PDs, day by day";

/** A card for a version that uses the unfinished period, and nothing for any other. */
export function recentDays(modelRef) {
  const path = modelPath(modelRef);
  const graph = chart(TITLE);
  async function load() {
    const model = await get(path);
    if (!model.options.provisional) return [];
    const { as_of: asOf } = await get(`${path}/state`, { as_of: setting("as_of") });
    const query = { by: "day", one_year: true, from: monthsBefore(asOf, MONTHS_SHOWN), as_of: setting("as_of") };
    return [await get(`${path}/history`, query), model];
  }
  function draw(history, model) {
    // Without daily ratings or closes, there is only a point for each period.
    if (!history?.items.some((item) => item.provisional)) return [];
    const grades = model.grades.slice(0, -1);
    const dates = history.items.map((item) => item.as_of);
    const pdsByDay = history.items.map((item) => grades.map((grade) => pdOf(item, grade)));
    const traces = grades.map((grade, rank) => ({
      x: dates,
      y: pdsByDay.map((pds) => pds[rank]),
      name: gradeLabel(grade),
      mode: "lines",
      line: { color: rankColour(rank, grades.length) },
      hovertemplate: "%{x}: %{y:.3%}",
    }));
    graph.plot(traces, { height: 300, xaxis: AXIS, yaxis: logPercentAxis(pdsByDay.flat()) });
    const columns = [["As of"], ...grades.map((grade) => [grade, percent])];
    const rows = dates.map((date, day) => [date, ...pdsByDay[day]]).reverse();
    return card(TITLE, graph, foldedTable(TITLE, columns, rows));
  }
  return panel(load, draw);
}

function pdOf(item, grade) {
  return item.one_year.predicted.default_probabilities[grade];
}
