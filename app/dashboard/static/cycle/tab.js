// Where a model says that the cycle stands, how it got there, and what it forecasts.

import { get, getPages, itemsOf, modelPath } from "../common/api.js";
import { card, field, h, select } from "../common/dom.js";
import { horizonInYears } from "../common/format.js";
import { freshness, SAID_ELSEWHERE } from "../common/freshness.js";
import { loadOutlook } from "../common/outlooks.js";
import { panel } from "../common/panel.js";
import { address, bindSetting, setting } from "../common/route.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { changesCard } from "./changes.js";
import { comparingCard } from "./comparing.js";
import { courseCard } from "./course.js";
import { heatMap } from "./matrix.js";
import { cycleSummary } from "./summary.js";
import { TERM_HORIZONS, termStructure } from "./terms.js";
import { timeline } from "./timeline.js";

const PERIODS_A_YEAR = { day: 365.25, week: 365.25 / 7, month: 12, quarter: 4, year: 1 };
const MATRIX_HORIZONS = ["1m", "3m", "6m", "1y", "2y", "3y", "5y", "10y"];
const MATRIX_MODES = [
  ["", "Chances, in percent"],
  ["ratio", "Ratio to through the cycle"],
];
const IN_SAMPLE_NOTE = "The parameters were fitted on later data too, so this is not quite what was known then.";

/** The Cycle tab of a model. One without ratings to follow has only PDs, and one that sees only defaults no matrix. */
export function cycleTab(modelRef) {
  async function load() {
    const outlook = await outlookAsOf(modelRef);
    return [Boolean(outlook.unrated), Boolean(outlook.point_in_time.matrix)];
  }
  function drawCards(isUnrated, hasMatrix) {
    if (isUnrated) return [summaryCard(modelRef), comparingCard(modelRef), termsCard(modelRef)];
    return [
      summaryCard(modelRef),
      h(".lead-and-aside", courseCard(modelRef), changesCard(modelRef)),
      comparingCard(modelRef),
      termsCard(modelRef),
      hasMatrix && matrixCard(modelRef),
      historyCard(modelRef),
    ];
  }
  return panel(load, drawCards);
}

function outlookAsOf(modelRef, query) {
  return loadOutlook(modelRef, { as_of: setting("as_of"), ...query });
}

function getAsOf(modelRef, route, query) {
  return get(`${modelPath(modelRef)}/${route}`, { as_of: setting("as_of"), ...query });
}

function summaryCard(modelRef) {
  function draw(outlook) {
    if (outlook.unrated) {
      const link = h("a", { href: address(["start"], { portfolio: modelRef.portfolio }) }, "Load ratings");
      const finding = `These PDs are as of ${outlook.as_of}, and do not come from this portfolio's ratings. `;
      return [h("p", finding, link, " to follow its cycle."), warningList(outlook.warnings)];
    }
    return [
      cycleSummary(outlook),
      freshness(outlook, modelRef),
      outlook.in_sample && h("p.soft", IN_SAMPLE_NOTE),
      warningList(outlook.warnings, SAID_ELSEWHERE),
    ];
  }
  const load = async () => [await outlookAsOf(modelRef)];
  return card(null, panel(load, draw));
}

function termsCard(modelRef) {
  const figure = termStructure();
  async function load() {
    const outlook = await outlookAsOf(modelRef);
    return [outlook, await getAsOf(modelRef, "default-probabilities", { horizons: reachableHorizons(outlook) })];
  }
  function draw(outlook, pds) {
    figure.show(outlook, pds);
    return [warningList(warningsBeyond(pds, outlook)), figure];
  }
  return card("Cumulative PDs", panel(load, draw));
}

/** The horizons of the term structure that the model can forecast, from one of its periods on. */
function reachableHorizons({ period, max_periods: mostPeriods = Infinity }) {
  const periodsIn = (horizon) => horizonInYears(horizon) * PERIODS_A_YEAR[period];
  return TERM_HORIZONS.filter((horizon) => periodsIn(horizon) >= 1 && periodsIn(horizon) <= mostPeriods);
}

function matrixCard(modelRef) {
  const figure = heatMap();
  async function load() {
    const outlook = await outlookAsOf(modelRef, { horizon: setting("horizon", "1y") });
    return [outlook, await outlookAsOf(modelRef), setting("show") === "ratio"];
  }
  function draw(outlook, headline, asRatio) {
    figure.show(outlook, { asRatio });
    return [warningList(warningsBeyond(outlook, headline)), figure];
  }
  const controls = h(
    ".row",
    field("Horizon", select(MATRIX_HORIZONS, setting("horizon", "1y"), bindSetting("horizon"))),
    field("Show", select(MATRIX_MODES, setting("show"), bindSetting("show"))),
  );
  return card(null, h(".row.apart", h("h2", "Transition matrix"), controls), panel(load, draw));
}

function historyCard(modelRef) {
  const figure = timeline();
  async function load() {
    const outlook = await outlookAsOf(modelRef);
    const pages = await getPages(`${modelPath(modelRef)}/history`, { as_of: setting("as_of") });
    if (outlook.provisional && !outlook.stale) {
      pages.push(await getAsOf(modelRef, "history", { by: "day", from: outlook.as_of }));
    }
    return [outlook, await get(modelPath(modelRef)), ...pages];
  }
  function draw(outlook, { parameters }, ...pages) {
    const migrates = Boolean(outlook.point_in_time.matrix);
    figure.show(itemsOf(pages), { period: outlook.period, migrates, parameters, about: outlook });
    return figure;
  }
  return card("The hidden state, and what it saw", panel(load, draw));
}
