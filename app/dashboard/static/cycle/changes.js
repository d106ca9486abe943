// What has moved the one-year PD since a date.

import { get, modelPath } from "../common/api.js";
import { card, field, h } from "../common/dom.js";
import { basisPoints, counted, percent, times } from "../common/format.js";
import { loadOutlook, usualEarlierDate } from "../common/outlooks.js";
import { panel } from "../common/panel.js";
import { bindDate, setting } from "../common/route.js";
import { table } from "../common/tables.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { chosenGrade } from "./course.js";

const CAUSES = {
  ratings: "Rating changes",
  index: "The index",
  covariates: "Macro data",
  time: "Time passing",
  corrections: "Corrections",
  version: "The version",
  policy: "The PD policy",
  mix: "The mix of grades",
};

const SMALLEST_INDEX_MOVE = 0.0005; // A smaller one would read as 0.0%.
const DAY_COLUMNS = [["Day"], ["Change", basisPoints], ["What arrived"]];

/** The card, for the portfolio or for the grade that is chosen beside it. */
export function changesCard(modelRef) {
  const dateInput = h("input", bindDate("since"));

  async function load() {
    const outlook = await loadOutlook(modelRef, { as_of: setting("as_of") });
    const since = setting("since") || (await usualEarlierDate(modelRef, outlook));
    if (document.activeElement !== dateInput) dateInput.value = since ?? "";
    if (!since || since >= outlook.as_of) return [outlook];
    const changes = await get(`${modelPath(modelRef)}/changes`, { since, as_of: setting("as_of") });
    return [outlook, changes, await loadOutlook(modelRef, { as_of: since }), chosenGrade(outlook)];
  }

  return card(null, h(".row.apart", h("h2", "What moved it"), field("Since", dateInput)), panel(load, draw));
}

function draw(outlook, changes, earlier, grade) {
  if (!changes) return h("p.soft", `Choose a date before ${outlook.as_of}.`);
  const moved = grade ? changes.grades[grade] : changes.portfolio;
  if (!moved) return h("p.soft", "The portfolio had no live obligors on one of the two days. Choose a grade.");
  const subject = grade ?? "the portfolio";
  const rows = Object.entries(CAUSES)
    .map(([part, cause]) => [cause, moved.parts[part]])
    .filter(([, change]) => change);
  const largest = Math.max(...rows.map(([, change]) => Math.abs(change)), Math.abs(moved.change));
  const columns = [["Cause"], ["Change", (change) => changeWithBar(change, largest)]];
  const name = `Changes of ${subject} since ${changes.since.as_of}`;
  return [
    h(
      "p",
      `The PD of ${subject} went from `,
      h("strong", percent(moved.before)),
      ` on ${changes.since.as_of} to `,
      h("strong", percent(moved.after)),
      ". ",
      outlook.family !== "ttc" && !earlier.unrated && stressSentence(earlier, outlook),
    ),
    warningList(warningsBeyond(changes, outlook)),
    rows.length > 0 && table(name, columns, rows, { about: changes, total: ["In all", moved.change] }),
    changes.days.length > 0 && daysSection(changes),
  ];
}

function stressSentence(earlier, later) {
  return `Stress went from ${times(earlier.stress)}, as it was measured then, to ${times(later.stress)}.`;
}

/** A change in figures, and as a bar to the left or the right of a middle line. */
function changeWithBar(change, largest) {
  const width = (50 * Math.abs(change)) / largest;
  const bar = h(change < 0 ? "i.down" : "i.up", { style: `width:${width}%` });
  return [h("span.bar", { "aria-hidden": "true" }, bar), h("span.beside-bar", basisPoints(change))];
}

function daysSection(changes) {
  const rows = changes.days.map((day) => [day.date, day.change, describeArrivals(day)]);
  const [[date, change, arrivals]] = rows;
  const grid = table("Largest days", DAY_COLUMNS, rows, { about: changes });
  return [
    h("p.soft", `The portfolio's largest move was ${basisPoints(change)} on ${date}, with ${arrivals}.`),
    h("details", h("summary", "The largest days"), h(".stack.wrapping", grid)),
  ];
}

function describeArrivals({ downgrades, upgrades, defaults, index_return: indexReturn, covariates = {} }) {
  const indexMove = Math.expm1(indexReturn);
  const arrivals = [
    downgrades > 0 && counted(downgrades, "downgrade"),
    defaults > 0 && counted(defaults, "default"),
    upgrades > 0 && counted(upgrades, "upgrade"),
    Math.abs(indexMove) >= SMALLEST_INDEX_MOVE &&
      `the index ${indexMove < 0 ? "down" : "up"} ${Math.abs(100 * indexMove).toFixed(1)}%`,
    ...Object.entries(covariates).map(([series, { value }]) => `${series} at ${value}`),
  ];
  return arrivals.filter(Boolean).join(", ") || "no rating change";
}
