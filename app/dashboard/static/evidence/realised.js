// The PDs that were served beside the default rates that came, by grade and by horizon.

import { AXIS, COLOURS, chart, escapeLabel, gradeLabel, logPercentAxis } from "../common/charts.js";
import { h } from "../common/dom.js";
import { counted, expectedCount, percent, wholeNumber } from "../common/format.js";
import { foldedTable } from "../common/tables.js";
import { chosenSource, sourceField, validationTitle } from "./samples.js";

const ROW_HEIGHT = 22;
const FRAME_HEIGHT = 80;
const FEW_DEFAULTS = 5;
const COLUMNS = [
  ["Grade"],
  ["Horizon"],
  ["Obligors", wholeNumber],
  ["Served PD", percent],
  ["Realised rate", percent],
  ["Expected defaults", expectedCount],
  ["Defaults", expectedCount],
];
const NO_COHORTS_NOTE = "No cohort of obligors has been followed for a whole year, so there is nothing to compare yet.";
const FOLLOWED_NOTE = "An obligor counts once in each cohort, and a withdrawal censors.";
const CHAINED_NOTE =
  "Counts do not say who is who, so each cohort was moved through the matrices that came. " +
  "That understates a good grade's defaults over several years.";
const CHART_NOTE =
  "The scale is logarithmic. A realised rate to the right of its PD is more than was forecast. " +
  "Grades that held nobody are left out, and one whose obligors were all withdrawn has no realised rate.";

/** A function that draws the comparison from a version, its validation and its own backtest. It keeps its charts. */
export function realisedDrawer() {
  const graphs = new Map();

  function graphFor({ years }) {
    const description = `Served PDs and realised default rates over ${counted(years, "year")}, by grade`;
    if (!graphs.has(years)) graphs.set(years, chart(description));
    return graphs.get(years);
  }

  return (version, validation, backtest) => {
    const sources = sourcesOf(version, validation, backtest);
    if (sources.length === 0) return h("p.soft", NO_COHORTS_NOTE);
    const { name, checks, meaning } = chosenSource(sources, "rates");
    const grades = version.grades.slice(0, -1).filter((grade) => checks.some((check) => check.grades[grade]));
    const axis = sharedAxis(checks);
    const charts = checks.map((check) => horizonChart(graphFor(check), check, grades, axis));
    return [
      h(".row", sourceField("Rates", sources, "rates")),
      h("p.soft", meaning, " ", validation.cohorts === "chained" ? CHAINED_NOTE : FOLLOWED_NOTE),
      key(),
      h(".tiles", charts),
      h("p.soft", CHART_NOTE),
      foldedTable(`Default rates ${name}`, COLUMNS, tableRows(checks, grades), { about: validation }),
    ];
  };
}

/** Each source has `checks`, one for each horizon, in the form of a backtest's `default_rates`. */
function sourcesOf({ version, fit }, validation, backtest) {
  const sources = [];
  if (backtest?.scores.default_rates?.length) {
    const { start, end } = backtest.job.request;
    const meaning = `Each PD came from a fit on earlier data alone, between ${start} and ${end}.`;
    const title = "Walked forward, in the backtest";
    sources.push({ name: "walked-forward", title, checks: backtest.scores.default_rates, meaning });
  }
  if (fit?.default_rates?.length) {
    const meaning = `The version was fitted on these same years, ${fit.from} to ${fit.to}, so to be close proves little.`;
    sources.push({ name: "in-sample", title: `Version ${version}, in sample`, checks: fit.default_rates, meaning });
  } else if (validation.all_years) {
    const span = `${validation.years[0].start} to ${validation.years.at(-1).end}`;
    const meaning = `These are the version's PDs on the eve of each year from ${span}. A backtest adds longer horizons.`;
    sources.push({ name: "by-version", title: validationTitle(validation), checks: [yearCheck(validation)], meaning });
  }
  return sources;
}

function yearCheck({ years, all_years: allYears }) {
  const asRates = (test) =>
    test && {
      obligors: test.obligors,
      expected_rate: test.pd,
      actual_rate: test.default_rate,
      expected_defaults: test.pd * test.obligors,
      actual_defaults: test.defaults,
    };
  const grades = Object.fromEntries(Object.entries(allYears.grades).map(([grade, test]) => [grade, asRates(test)]));
  return { years: 1, cohorts: years.length, grades, portfolio: asRates(allYears.portfolio) };
}

/** One axis for all horizons, with room on its left for the mark of a grade without defaults. */
function sharedAxis(checks) {
  const cells = checks.flatMap((check) => Object.values(check.grades)).filter(Boolean);
  const axis = logPercentAxis(cells.flatMap((cell) => [cell.expected_rate, cell.actual_rate]));
  const [lowest, highest] = axis.range;
  const margin = 0.08 * (highest - lowest);
  const everyOther = (ticks) => (highest - lowest > 5 ? ticks.filter((_, position) => position % 2 === 0) : ticks);
  const ticks = { tickvals: everyOther(axis.tickvals), ticktext: everyOther(axis.ticktext), tickangle: 0 };
  return { ...axis, ...ticks, range: [lowest - margin, highest] };
}

/** A row for each grade, so that many grades make the chart longer and not more crowded. */
function horizonChart(graph, check, grades, xaxis) {
  const cells = [...grades.map((grade) => check.grades[grade]), check.portfolio];
  const rows = cells.map((cell, row) => cell && { ...cell, row }).filter(Boolean);
  const leftEdge = 10 ** (xaxis.range[0] + 0.03 * (xaxis.range[1] - xaxis.range[0]));
  const placed = (rate) => Math.max(rate, leftEdge);
  const realised = rows.filter((cell) => cell.actual_rate > 0);

  function marks(name, shown, rateOf, marker) {
    const points = { x: shown.map((cell) => placed(rateOf(cell))), y: shown.map((cell) => cell.row) };
    return { name, ...points, mode: "markers", marker, hovertext: shown.map(hoverText), hoverinfo: "text" };
  }

  const actual = (cell) => cell.actual_rate;
  const diamond = { color: COLOURS.orange, size: 8, symbol: "diamond" };
  const traces = [
    {
      x: realised.flatMap((cell) => [placed(cell.expected_rate), placed(cell.actual_rate), null]),
      y: realised.flatMap((cell) => [cell.row, cell.row, null]),
      mode: "lines",
      line: { color: COLOURS.pale, width: 2 },
      hoverinfo: "skip",
    },
    marks("Served", rows, (cell) => cell.expected_rate, { color: COLOURS.blue, size: 10 }),
    marks(
      "Realised",
      realised.filter((cell) => cell.actual_defaults >= FEW_DEFAULTS),
      actual,
      diamond,
    ),
    marks(
      "Few",
      realised.filter((cell) => cell.actual_defaults < FEW_DEFAULTS),
      actual,
      { ...diamond, symbol: "diamond-open" },
    ),
    marks(
      "None",
      rows.filter((cell) => cell.actual_rate === 0),
      actual,
      { ...diamond, symbol: "triangle-left-open" },
    ),
  ];
  const ticktext = [...grades.map(gradeLabel), "<b>All</b>"];
  const yaxis = { ...AXIS, zeroline: false, tickvals: [...cells.keys()], ticktext, range: [cells.length - 0.4, -0.6] };
  graph.plot(traces, { height: FRAME_HEIGHT + ROW_HEIGHT * cells.length, showlegend: false, xaxis, yaxis });

  const { expected_rate: served, actual_rate: came } = check.portfolio;
  const totals = `All grades: served ${percent(served)}, realised ${percent(came)}.`;
  return h(
    ".stack.tight",
    h("h3", `Over ${counted(check.years, "year")}, in ${counted(check.cohorts, "cohort")}`),
    h("p.soft", totals),
    graph,
  );
}

/** The charts share one key. */
function key() {
  const item = (mark, colour, text) =>
    h("span", h("span", { style: `color: ${colour}`, "aria-hidden": "true" }, mark), ` ${text}`);
  return h(
    "p.row.soft",
    item("●", COLOURS.blue, "Served PD"),
    item("◆", COLOURS.orange, "Realised rate"),
    item("◇", COLOURS.orange, `On fewer than ${FEW_DEFAULTS} defaults`),
    item("◁", COLOURS.orange, "No default"),
  );
}

function hoverText(cell) {
  const rates = `Served ${percent(cell.expected_rate)}, realised ${percent(cell.actual_rate)}`;
  const counts = `${counted(cell.actual_defaults, "default")} among ${counted(cell.obligors, "obligor")}`;
  return `${escapeLabel(rates)}<br>${counts}`;
}

function tableRows(checks, grades) {
  return checks.flatMap((check) => {
    const named = [...grades.map((grade) => [grade, check.grades[grade]]), ["All grades", check.portfolio]];
    return named
      .filter(([, cell]) => cell)
      .map(([name, cell]) => [
        name,
        counted(check.years, "year"),
        cell.obligors,
        cell.expected_rate,
        cell.actual_rate,
        cell.expected_defaults,
        cell.actual_defaults,
      ]);
  });
}
