// Every portfolio and model at a glance.

import { getPages, itemsOf, portfolioPath } from "./common/api.js";
import { card, h } from "./common/dom.js";
import { ago, counted, percent, times } from "./common/format.js";
import { freshness, SAID_ELSEWHERE } from "./common/freshness.js";
import { portfolioPd } from "./common/grades.js";
import { loadOutlook, usualEarlierDate } from "./common/outlooks.js";
import { panel } from "./common/panel.js";
import { address } from "./common/route.js";
import { foldedTable } from "./common/tables.js";
import { warningList } from "./common/warnings.js";
import { cycleSummary } from "./cycle/summary.js";

const COLUMNS = [
  ["Model"],
  ["As of"],
  ["Level"],
  ["Stress", times],
  ["One-year PD", percent],
  ["Through the cycle", percent],
];
const NO_MODEL_NOTE = "This portfolio has no model yet. Calibrate one to see where its cycle stands.";

/** The first view: a section for each portfolio, with a tile for each of its models. */
export function overview() {
  // A portfolio's panel is built once, so that a change to another does not make it flicker.
  const panelsByPortfolio = new Map();
  function section(portfolio) {
    if (!panelsByPortfolio.has(portfolio.id)) panelsByPortfolio.set(portfolio.id, modelsPanel(portfolio.id));
    return h("section.stack", { "data-owner": portfolio.id }, heading(portfolio), panelsByPortfolio.get(portfolio.id));
  }
  function draw(...pages) {
    const portfolios = itemsOf(pages);
    if (portfolios.length === 0) location.replace("#/start");
    return portfolios.map(section);
  }
  return [h("h1", "Where the credit cycle stands"), panel(() => getPages("/portfolios"), draw)];
}

function heading(portfolio) {
  const { id, description, through } = portfolio;
  const title = h("div", h("h2", id), h("p.soft", describeData(portfolio)), description && h("p.soft", description));
  const nextStep = through
    ? h("a", { href: address(["calibrate", id]) }, "Calibrate a model")
    : h("a", { href: address(["start"], { portfolio: id }) }, "Load a file");
  return h(".row.apart", title, nextStep);
}

function describeData({ obligors, period, through, known_at: knownAt }) {
  if (!through) return "No ratings yet";
  const count = counted(obligors, "obligor");
  const size = period ? count : `${count} ever rated`;
  return `${size} · ratings through ${through} · last upload ${ago(knownAt)}`;
}

function modelsPanel(portfolio) {
  // The panel compares a flat list by identity, so it is given the summaries' parts, and not the summaries.
  async function load() {
    const models = itemsOf(await getPages(`${portfolioPath(portfolio)}/models`));
    const summaries = await Promise.all(models.map((model) => loadSummary(portfolio, model)));
    return summaries.flatMap(({ model, outlook, earlier, failure }) => [model, outlook, earlier, failure]);
  }

  function draw(...parts) {
    if (parts.length === 0) return card(null, h("p.soft", NO_MODEL_NOTE));
    const summaries = [];
    while (parts.length > 0) {
      const [model, outlook, earlier, failure] = parts.splice(0, 4);
      summaries.push({ model, outlook, earlier, failure });
    }
    // A model without a cycle has nothing to say about it, so it comes last.
    const withCycle = summaries.filter(({ model }) => model.family !== "ttc");
    const withoutCycle = summaries.filter(({ model }) => model.family === "ttc");
    const ordered = [...withCycle, ...withoutCycle];
    const tiles = ordered.map((summary) => tile(portfolio, summary));
    const rows = ordered.filter(({ outlook }) => outlook).map(summaryRow);
    return [h(".tiles", tiles), rows.length > 0 && foldedTable(`Overview of ${portfolio}`, COLUMNS, rows)];
  }

  return panel(load, draw);
}

/** A model with its `outlook` and the `earlier` one, or with the `failure` that says why it has none. */
async function loadSummary(portfolio, model) {
  if (!model.active) return { model, failure: "No version is active" };
  try {
    const modelRef = { portfolio, model: model.id };
    const outlook = await loadOutlook(modelRef);
    if (outlook.unrated) return { model, failure: "It serves PDs, but has no ratings to follow" };
    const earlierDate = await usualEarlierDate(modelRef, outlook);
    const earlier = earlierDate && (await loadOutlook(modelRef, { as_of: earlierDate }).catch(() => null));
    return { model, outlook, earlier };
  } catch (problem) {
    if (problem.isTransient) throw problem;
    return { model, failure: problem.message };
  }
}

function summaryRow({ model, outlook }) {
  const pd = portfolioPd(outlook);
  const ttcPd = portfolioPd(outlook, "through_the_cycle");
  return [model.id, outlook.as_of, outlook.level, outlook.stress, pd, ttcPd];
}

function tile(portfolio, { model, outlook, earlier, failure }) {
  const link = h("a", { href: address(["models", portfolio, model.id]) }, model.id);
  const family = model.family === model.id ? "" : `${model.family}, `;
  const subtitle = h("span.soft", `${family}by ${model.period}, version ${model.version}`);
  const header = h(".row.apart", h("h3", link), subtitle);
  if (!outlook) return card(null, header, h("p.soft", `${failure}. Open the model to see more.`));
  return card(
    null,
    header,
    cycleSummary(outlook, earlier),
    freshness(outlook, { portfolio, model: model.id }),
    warningList(outlook.warnings, SAID_ELSEWHERE),
  );
}
