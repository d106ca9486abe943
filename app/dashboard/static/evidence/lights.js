// The supervisors' traffic lights, each beside the obligors, the PD and the defaults that it judges.

import { field, h, select } from "../common/dom.js";
import { expectedCount, NONE, percent, wholeNumber } from "../common/format.js";
import { ratio } from "../common/numbers.js";
import { bindSetting, setting } from "../common/route.js";
import { table } from "../common/tables.js";
import { warningList } from "../common/warnings.js";
import { chosenSource, sourceField, validationTitle } from "./samples.js";

const LIGHTS = { green: "● green", amber: "▲ amber", red: "■ red" };
const SAMPLES = { in: "in", partly: "partly in", out: "out", unknown: "unknown" };
const NO_YEARS_NOTE = "No year of ratings could be tested.";
const LIGHTS_NOTE =
  "The light is Jeffreys' test: amber (p < 0.05) and red (p < 0.01) mean more defaults than the PD allows for. " +
  "A PD that is too high is green. The test takes defaults to be independent, so some lights are red by chance.";

/** The tests by year for the portfolio, and by grade for one year. */
export function drawLights(version, validation, backtest) {
  const sources = [validationSource(validation), backtest && backtestSource(backtest)].filter(
    (each) => each?.years.length,
  );
  const warnings = warningList(validation.warnings, ["index_only"]); // That is about the time after the tested years.
  if (sources.length === 0) return [h("p.soft", NO_YEARS_NOTE), warnings];
  const source = chosenSource(sources, "tests");
  const choices = [source.allYears, ...source.years.toReversed()].filter(Boolean);
  const year = choices.find(({ title }) => title === setting("year")) ?? choices[0];
  const titles = choices.map(({ title }) => title);
  const grades = version.grades.slice(0, -1);
  return [
    h(".row", sourceField("Tests", sources, "tests")),
    h("p.soft", source.meaning),
    source.name === "by-version" && warnings,
    yearTable(source, grades, validation),
    h(".row", field("By grade, in the year", select(titles, year.title, bindSetting("year")))),
    gradeTable(source, year, grades, validation),
    h("p.soft", LIGHTS_NOTE),
  ];
}

/** A source has `years`, each with a `title`, a `sample`, and the tests of its `grades` and its `portfolio`. */
function backtestSource({ job, scores }) {
  const { period } = job.request;
  const isYearly = period === "year";
  return {
    name: "walked-forward",
    title: `One ${period} ahead: walked forward`,
    meaning:
      `Each ${period}'s defaults were forecast at its start, by a fit on earlier data alone.` +
      (isYearly ? "" : ` So these PDs are over one ${period}, and an obligor counts once in each.`),
    obligorsTitle: isYearly ? "Obligors" : `Obligor-${period}s`,
    pdTitle: `One-${period} PD`,
    years: scores.pd_tests.map((year) => ({ ...year, title: `${year.year}`, sample: "out" })),
  };
}

function validationSource(validation) {
  const { years, all_years: allYears } = validation;
  const titleOf = ({ end }) => (end.endsWith("-12-31") ? end.slice(0, "YYYY".length) : `To ${end}`);
  return {
    name: "by-version",
    title: `One year ahead: ${validationTitle(validation).toLowerCase()}`,
    meaning:
      "These are the version's one-year PDs on the eve of each year. In sample, its fit had already seen that year. " +
      "An obligor that was withdrawn counts for the part of the year that it stayed.",
    obligorsTitle: "Obligors",
    pdTitle: "One-year PD",
    years: years.map((year) => ({ ...year, title: titleOf(year) })),
    allYears: allYears && { ...allYears, title: "All years" },
  };
}

function testColumns({ obligorsTitle, pdTitle }) {
  return [
    ["Light", trafficLight],
    ["Defaults", wholeNumber],
    ["Expected", expectedCount],
    [pdTitle, percent],
    ["Realised rate", percent],
    [obligorsTitle, wholeNumber],
  ];
}

function testCells({ obligors, pd, defaults, jeffreys, default_rate: exactRate }) {
  const rate = exactRate ?? ratio(defaults, obligors);
  return [jeffreys.light, defaults, obligors * pd, pd, rate, obligors];
}

function yearTable(source, grades, about) {
  const columns = [["Year"], ...testColumns(source), ["Sample"], ["Grades with a red light"]];
  function rowOf({ title, sample, portfolio, grades: tests }) {
    const red = grades.filter((grade) => tests[grade]?.jeffreys.light === "red");
    return [title, ...testCells(portfolio), SAMPLES[sample] ?? null, red.join(", ") || null];
  }
  const total = source.allYears && rowOf(source.allYears);
  return table(`Tests by year, ${source.name}`, columns, source.years.toReversed().map(rowOf), { about, total });
}

function gradeTable(source, year, grades, about) {
  const rows = grades.filter((grade) => year.grades[grade]).map((grade) => [grade, ...testCells(year.grades[grade])]);
  const total = ["All grades", ...testCells(year.portfolio)];
  const name = `Tests by grade, ${source.name}, ${year.title}`;
  return table(name, [["Grade"], ...testColumns(source)], rows, { about, total });
}

function trafficLight(colour) {
  return colour ? h(`span.${colour}`, LIGHTS[colour]) : NONE;
}
