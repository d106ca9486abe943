// The one-year PD and the stress over time, up to the latest state.

import { get, getPages, itemsOf, modelPath } from "../common/api.js";
import { COLOURS, chart, gradeLabel, rankShade } from "../common/charts.js";
import { card, field, h, select } from "../common/dom.js";
import { monthsBefore, percent, times, wholeNumber } from "../common/format.js";
import { obligorCount, portfolioMean, usedGrades } from "../common/grades.js";
import { loadOutlook } from "../common/outlooks.js";
import { panel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { stackSubplots } from "../common/subplots.js";
import { foldedTable } from "../common/tables.js";

const TITLE = "One-year PD and stress";
const MONTHS_BY_DAY = 2;
const PLOT_HEIGHT = 170;
const LEVEL_LABEL_WIDTH = 64;
/** The lower bound of each level of stress. */
const LEVELS = [
  ["benign", 1e-3],
  ["normal", 0.8],
  ["stressed", 1.25],
  ["severe", 2],
];
const STRESS_TICKS = [0.1, 0.25, 0.5, 1, 2, 4, 8, 16];
const SPANS = [
  ["", "all of it"],
  ["days", "the last days"],
];
const COLUMNS = [
  ["As of"],
  ["Obligors", wholeNumber],
  ["One-year PD", percent],
  ["Through the cycle", percent],
  ["Stress", times],
];

/** The grade that the setting `grade` names, or null for the whole portfolio. */
export function chosenGrade(outlook) {
  return usedGrades(outlook).find((grade) => grade === setting("grade")) ?? null;
}

/** The card, with its controls. */
export function courseCard(modelRef) {
  const graph = chart("The one-year PD and the stress over time");

  async function loadModel() {
    return Promise.all([loadOutlook(modelRef, { as_of: setting("as_of") }), get(modelPath(modelRef))]);
  }

  async function load() {
    const [outlook, model] = await loadModel();
    const byDay = setting("span") === "days" && movesByDay(model);
    const span = byDay ? { by: "day", from: monthsBefore(outlook.as_of, MONTHS_BY_DAY) } : { by: "month" };
    const query = { one_year: true, as_of: setting("as_of"), ...span };
    return [outlook, model, chosenGrade(outlook), ...(await getPages(`${modelPath(modelRef)}/history`, query))];
  }

  function draw(outlook, model, grade, ...pages) {
    const points = itemsOf(pages).map((item) => pointOf(item, outlook, grade));
    if (points.length === 0) return h("p.soft", "The model saw nothing new on these days.");
    const subplots = [pdSubplot(points, grade), model.family !== "ttc" && stressSubplot(points)].filter(Boolean);
    const { traces, layout } = stackSubplots(subplots, PLOT_HEIGHT);
    layout.shapes.push(...endOfRatingsMark(outlook, points));
    layout.margin.r = LEVEL_LABEL_WIDTH;
    layout.uirevision = `${points[0].date} ${grade}`; // A zoom is kept only while the chart is of the same thing.
    graph.plot(traces, layout);
    const rows = points.map(({ date, obligors, pd, ttcPd, stress }) => [date, obligors, pd, ttcPd, stress]).reverse();
    const name = `${TITLE} of ${grade ?? "the portfolio"}`;
    return [graph, h("p.soft", caption(model, grade)), foldedTable(name, COLUMNS, rows, { about: outlook })];
  }

  return card(null, h(".row.apart", h("h2", TITLE), panel(loadModel, drawControls)), panel(load, draw));
}

function movesByDay({ options, period }) {
  return Boolean(options.provisional) || period === "day";
}

function drawControls(outlook, model) {
  const subjects = [["", "the portfolio"], ...usedGrades(outlook)];
  return h(
    ".row",
    field("Of", select(subjects, setting("grade"), bindSetting("grade"))),
    movesByDay(model) && field("History", select(SPANS, setting("span"), bindSetting("span"))),
  );
}

function pointOf({ as_of: date, one_year: year }, outlook, grade) {
  const pdIn = ({ default_probabilities: pds }) => (grade ? pds[grade] : portfolioMean(year, (each) => pds[each]));
  return {
    date,
    obligors: grade ? year.obligors[grade] : obligorCount(year),
    pd: pdIn(year.predicted),
    ttcPd: pdIn(outlook.through_the_cycle),
    stress: year.stress,
  };
}

function lineOf(points, key, name, line) {
  const mode = points.length === 1 ? "markers" : "lines";
  return { x: points.map((point) => point.date), y: points.map((point) => point[key]), name, mode, line };
}

function pdSubplot(points, grade) {
  return {
    title: grade ? `PD of ${gradeLabel(grade)}` : "PD of the portfolio",
    isShare: true,
    axis: { hoverformat: ".3~%" },
    traces: [
      lineOf(points, "pd", "Point in time", { color: COLOURS.blue, width: 2.5 }),
      lineOf(points, "ttcPd", "Through the cycle", { color: COLOURS.grey, width: 1.5, dash: "dot" }),
    ],
  };
}

function stressSubplot(points) {
  const stresses = points.map((point) => point.stress).filter((stress) => stress > 0);
  const lowest = Math.min(0.6, ...stresses) / 1.1;
  const highest = Math.max(2.5, ...stresses) * 1.1;
  const bands = LEVELS.map(([level, bound], rank) => ({
    type: "rect",
    layer: "below",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: Math.max(bound, lowest),
    y1: LEVELS[rank + 1]?.[1] ?? highest,
    fillcolor: rankShade(rank, LEVELS.length + 1),
    opacity: 0.4,
    line: { width: 0 },
    label: {
      text: `\u2003${level}`,
      textposition: "middle right",
      xanchor: "left",
      font: { size: 11, color: COLOURS.ink },
    },
  }));
  const ticks = { tickvals: STRESS_TICKS, ticktext: STRESS_TICKS.map((tick) => `${tick}×`) };
  return {
    title: "Stress",
    axis: { type: "log", range: [Math.log10(lowest), Math.log10(highest)], showgrid: false, ...ticks },
    shapes: bands,
    traces: [{ ...lineOf(points, "stress", "Stress", { color: COLOURS.ink, width: 2 }), showlegend: false }],
  };
}

/** A veil over the time for which a stale model has had no ratings. */
function endOfRatingsMark({ stale, ratings_through: through, as_of: asOf }, [{ date: firstDate }]) {
  if (!stale || asOf <= through) return [];
  const label = { text: "index only", textposition: "top center", padding: 8, font: { size: 11 } };
  const span = { x0: [through, firstDate].sort().at(-1), x1: asOf, yref: "paper", y0: 0, y1: 0.91 };
  return [{ type: "rect", ...span, fillcolor: "rgba(124,135,150,0.15)", line: { width: 0 }, label }];
}

function caption({ fit, options }, grade) {
  const gap = options.pd_policy ? "the cycle and the PD policy" : "the cycle";
  const mix = grade ? "" : `The dotted line moves with the mix of grades alone, so the gap is ${gap}. `;
  const stress = "Stress is the downgrades and defaults expected, over their average of the whole history. ";
  const hindsight = fit ? `The parameters were fitted on data to ${fit.to}; Evidence shows true forecasts.` : "";
  return mix + stress + hindsight;
}
