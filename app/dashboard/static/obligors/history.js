// One obligor: its ratings through time, and the term structure of its PD.

import { get, getPages, itemsOf, modelPath, portfolioPath } from "../common/api.js";
import { AXIS, COLOURS, chart, gradeLabel } from "../common/charts.js";
import { card, h } from "../common/dom.js";
import { counted, horizonInYears, percent, timestamp } from "../common/format.js";
import { panel } from "../common/panel.js";
import { setting } from "../common/route.js";
import { table } from "../common/tables.js";
import { warningList } from "../common/warnings.js";
import { irrelevantWarnings } from "./warnings.js";

const YEARS = [1, 2, 3, 4, 5];
const YEARS_BY_DAY = [1, 2, 3]; // A model that steps by days may reach no further.
const CHART_HEIGHT = 220;
const WITHDRAWN = "withdrawn";
const EVENT_COLUMNS = [["Date"], ["Grade"], ["Rating as sent"], ["Loaded"]];
const PD_COLUMNS = [["Within"], ["Cumulative PD", percent], ["In that year, if it survives to it", percent]];

/** The card of an obligor's history. */
export function historyCard(modelRef, obligor, onClose) {
  const { portfolio, model } = modelRef;
  const ratingChart = chart("The obligor's grade through time");
  const pdChart = chart("The obligor's cumulative PD by year");

  // The id goes in the query, where any character is safe. A browser would resolve an id such as ".." in a path.
  async function load() {
    const { period } = await get(modelPath(modelRef));
    const horizons = (period === "day" ? YEARS_BY_DAY : YEARS).map((years) => `${years}y`).join(",");
    const [{ grades }, answer, eventPages] = await Promise.all([
      get(portfolioPath(portfolio)),
      get(`${modelPath(modelRef)}/obligors`, { obligor, horizons, as_of: setting("as_of") }),
      getPages(`${portfolioPath(portfolio)}/events`, { obligor }),
    ]);
    return [grades, answer, ...eventPages];
  }

  function draw(grades, answer, ...eventPages) {
    const [standing] = answer.items;
    if (!standing) return h("p.soft", `It has no rating by ${answer.as_of}.`);
    const holding = itemsOf(eventPages).filter(({ status }) => status === "current");
    const events = holding.filter(({ date }) => date <= standing.rated_on);
    const laterCount = holding.length - events.length;
    plotRatings(ratingChart, events, grades, answer.ratings_through);
    const ratings = h(
      ".stack",
      h("h3", "Ratings"),
      ratingChart,
      laterCount > 0 && h("p.soft", `This leaves out ${counted(laterCount, "later rating")}.`),
      table("Rating history", EVENT_COLUMNS, events.toReversed().map(eventRow), { about: answer }),
    );
    const pds = h(".stack", h("h3", `PDs as of ${answer.as_of}`), termStructure(pdChart, standing, answer, grades));
    return [h("p", describeStanding(standing, grades)), h(".columns", ratings, pds)];
  }

  const heading = h("h2", { tabindex: -1 }, `History of ${obligor}`);
  const closeButton = h("button", { type: "button", onclick: onClose }, "Close");
  const element = card(null, h(".row.apart", heading, closeButton), panel(load, draw));
  element.dataset.owner = `${portfolio} ${model} ${obligor}`;
  return element;
}

function describeStanding({ grade, grade_since: since, previous_grade: before }, grades) {
  const states = { [WITHDRAWN]: "Withdrawn", [grades.at(-1)]: "In default" };
  const state = Object.hasOwn(states, grade) ? states[grade] : `In grade ${grade}`;
  return [h("strong", state), ` since ${since}`, before && `, and ${before} before that`, "."];
}

function eventRow({ date, grade, rating, sent_at: sentAt }) {
  return [date, grade, rating, timestamp(sentAt)];
}

/** A step for each rating, with the best grade at the top. The line breaks off while the rating is withdrawn. */
function plotRatings(element, events, grades, lastDate) {
  const line = [];
  const withdrawals = [];
  const rated = [];
  for (const { date, grade } of events) {
    const held = line.at(-1)?.rank ?? null;
    if (grade !== WITHDRAWN) {
      rated.push({ date, rank: grades.indexOf(grade) });
      line.push(rated.at(-1));
    } else if (held !== null) {
      withdrawals.push({ date, rank: held });
      line.push({ date, rank: held }, { date, rank: null });
    }
  }
  if (line.length > 0 && line.at(-1).rank !== null && line.at(-1).date < lastDate) {
    line.push({ date: lastDate, rank: line.at(-1).rank });
  }
  const ranks = rated.length > 0 ? rated.map(({ rank }) => rank) : [...grades.keys()];
  const best = Math.max(Math.min(...ranks) - 1, 0);
  const worst = Math.min(Math.max(...ranks) + 1, grades.length - 1);
  const trace = (points, style) => ({
    x: points.map(({ date }) => date),
    y: points.map(({ rank }) => rank),
    mode: "markers",
    showlegend: false,
    ...style,
  });
  const traces = [
    trace(line, { mode: "lines", line: { shape: "hv", color: COLOURS.blue }, hoverinfo: "skip" }),
    trace(rated, { marker: { color: COLOURS.blue, size: 7 }, hovertemplate: "%{x|%Y-%m-%d}: %{y}<extra></extra>" }),
    trace(withdrawals, {
      name: "Withdrawn",
      showlegend: true,
      marker: { color: COLOURS.orange, size: 10, symbol: "x" },
      hovertemplate: "%{x|%Y-%m-%d}: withdrawn<extra></extra>",
    }),
  ];
  element.plot(traces, {
    height: Math.max(CHART_HEIGHT, 16 * (worst - best + 4)),
    xaxis: { ...AXIS, type: "date" },
    yaxis: {
      ...AXIS,
      zeroline: false,
      range: [worst + 0.4, best - 0.4],
      tickvals: [...grades.keys()],
      ticktext: grades.map(gradeLabel),
    },
  });
}

function termStructure(element, { grade, cumulative, conditional }, answer, grades) {
  if (!cumulative) return h("p.soft", "A withdrawn obligor has no PD.");
  if (grade === grades.at(-1)) return h("p.soft", "It is in default, so its PD is 100% at every horizon.");
  const horizons = answer.horizons.map(horizonInYears);
  const trace = {
    x: [0, ...horizons],
    y: [0, ...cumulative],
    text: [0, ...cumulative].map(percent),
    mode: "lines+markers",
    line: { color: COLOURS.blue },
    hovertemplate: "Year %{x}: %{text}<extra></extra>",
  };
  element.plot([trace], {
    height: CHART_HEIGHT,
    xaxis: { ...AXIS, dtick: 1, title: { text: "Years ahead" } },
    yaxis: { ...AXIS, tickformat: "~%", rangemode: "tozero" },
  });
  const rows = horizons.map((years, index) => [counted(years, "year"), cumulative[index], conditional[index]]);
  return [
    element,
    table("Term structure", PD_COLUMNS, rows, { about: answer }),
    warningList(answer.warnings, irrelevantWarnings(answer, answer.items)),
  ];
}
