// Where a model says that the cycle stands, how it got there, and what it forecasts.

import { get, getPages, itemsOf, modelPath } from "../common/api.js";
import { card, field, h, select } from "../common/dom.js";
import { horizonInYears } from "../common/format.js";
import { panel } from "../common/panel.js";
import { bindSetting, setting } from "../common/route.js";
import { warningList } from "../common/warnings.js";
import { recentDays } from "./days.js";
import { cycleSummary, heatMap, pdTable, TERM_HORIZONS, termStructure } from "./figures.js";
import { freshness, loadOutlooks } from "./outlooks.js";
import { timeline } from "./timeline.js";

const PERIODS_A_YEAR = { day: 365.25, week: 365.25 / 7, month: 12, quarter: 4, year: 1 };
const MATRIX_HORIZONS = ["1m", "3m", "6m", "1y", "2y", "3y", "5y", "10y"];
const MATRIX_MODES = [
  ["", "Chances, in percent"],
  ["ratio", "Ratio to through the cycle"],
];
const IN_SAMPLE_NOTE =
  "The parameters were fitted on later data too, so this is not quite what was known then. " +
  "Evidence shows true forecasts.";

/** The Cycle tab of a model. */
export function cycleTab(modelRef) {
  return [
    summaryCard(modelRef),
    recentDays(modelRef),
    historyCard(modelRef),
    h(".columns", pdCard(modelRef), termsCard(modelRef)),
    matrixCard(modelRef),
  ];
}

function getAsOf(modelRef, route, query) {
  return get(`${modelPath(modelRef)}/${route}`, { as_of: setting("as_of"), ...query });
}

function summaryCard(modelRef) {
  const load = () => loadOutlooks(modelRef, setting("as_of"));
  const draw = (outlook, earlier) => [
    cycleSummary(outlook, earlier),
    freshness(outlook),
    outlook.in_sample && h("p.soft", IN_SAMPLE_NOTE),
    warningList(outlook.warnings),
  ];
  return card(null, panel(load, draw));
}

function historyCard(modelRef) {
  const figure = timeline();
  async function load() {
    const outlook = await getAsOf(modelRef, "outlook");
    const pages = await getPages(`${modelPath(modelRef)}/history`, { as_of: setting("as_of") });
    if (outlook.provisional && !outlook.stale) {
      pages.push(await getAsOf(modelRef, "history", { by: "day", from: outlook.as_of }));
    }
    return [outlook, await get(modelPath(modelRef)), ...pages];
  }
  function draw(outlook, { parameters }, ...pages) {
    const migrates = Boolean(outlook.point_in_time.matrix);
    figure.show(itemsOf(pages), { period: outlook.period, migrates, parameters });
    return figure;
  }
  return card("The cycle over time", panel(load, draw));
}

function pdCard(modelRef) {
  const load = async () => [await getAsOf(modelRef, "outlook")];
  return card("One-year PDs", panel(load, pdTable));
}

function termsCard(modelRef) {
  const figure = termStructure();
  async function load() {
    const outlook = await getAsOf(modelRef, "outlook");
    const pds = await getAsOf(modelRef, "default-probabilities", { horizons: reachableHorizons(outlook) });
    return [outlook, pds];
  }
  function draw(outlook, pds) {
    figure.show(outlook.grades, pds);
    return figure;
  }
  return card("Cumulative PDs", panel(load, draw));
}

/** The horizons of the term structure that the model can forecast. */
function reachableHorizons(outlook) {
  const mostYears = (outlook.max_periods ?? Infinity) / PERIODS_A_YEAR[outlook.period];
  return TERM_HORIZONS.filter((horizon) => horizonInYears(horizon) <= mostYears);
}

function matrixCard(modelRef) {
  const figure = heatMap();
  async function load() {
    const outlook = await getAsOf(modelRef, "outlook", { horizon: setting("horizon", "1y") });
    return [outlook, setting("show") === "ratio"];
  }
  function draw(outlook, asRatio) {
    figure.show(outlook, { asRatio });
    return figure;
  }
  const controls = h(
    ".row",
    field("Horizon", select(MATRIX_HORIZONS, setting("horizon", "1y"), bindSetting("horizon"))),
    field("Show", select(MATRIX_MODES, setting("show"), bindSetting("show"))),
  );
  return card(null, h(".row.apart", h("h2", "Transition matrix"), controls), panel(load, draw));
}
