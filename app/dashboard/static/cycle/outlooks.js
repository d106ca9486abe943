// A model's outlook, that of a quarter before, and how fresh it is.

import { get, modelPath, portfolioPath } from "../common/api.js";
import { h, note } from "../common/dom.js";
import { ago, monthsBefore } from "../common/format.js";
import { address } from "../common/route.js";

/** The warnings that `freshness` and the tables by grade say in their own way. */
export const SAID_BY_SUMMARY = ["index_only", "row_from_prior"];

/** Each answer with PDs has one stand-in, so that panels can compare them by identity. */
const standIns = new WeakMap();

/**
 * The outlook for a `query` of `as_of`, `version` and `horizon`.
 * Without ratings to follow, as from a published matrix, a model has none. Its PDs then stand in, marked `unrated`.
 */
export async function loadOutlook(modelRef, { horizon = "1y", ...query } = {}) {
  const path = modelPath(modelRef);
  const portfolio = await get(portfolioPath(modelRef.portfolio));
  try {
    if (portfolio.through) return await get(`${path}/outlook`, { ...query, horizon });
  } catch (problem) {
    if (problem.code !== "no_data") throw problem;
  }
  const pds = await get(`${path}/default-probabilities`, { ...query, horizons: horizon });
  if (!standIns.has(pds)) standIns.set(pds, standIn(pds, portfolio.grades));
  return standIns.get(pds);
}

function standIn(pds, grades) {
  const byGrade = Object.entries(pds.cumulative).map(([grade, [pd]]) => [grade, pd]);
  const pointInTime = { default_probabilities: Object.fromEntries(byGrade) };
  return { ...pds, unrated: true, grades, horizon: pds.horizons[0], point_in_time: pointInTime };
}

/** The date a quarter before an outlook's, or a year before for a yearly model. It is null in a short history. */
export async function usualEarlierDate(modelRef, outlook) {
  const { first_date: firstDate } = await get(portfolioPath(modelRef.portfolio));
  const months = outlook.period === "year" ? 12 : 3;
  const earlierDate = monthsBefore(outlook.as_of, months);
  return !outlook.unrated && monthsBefore(earlierDate, months) > firstDate ? earlierDate : null;
}

/** The pair [outlook, earlier]. The earlier one is of the `usualEarlierDate`, or null. */
export async function loadOutlooks(modelRef, asOf) {
  const outlook = await loadOutlook(modelRef, { as_of: asOf });
  const earlierDate = await usualEarlierDate(modelRef, outlook);
  return [outlook, earlierDate && (await loadOutlook(modelRef, { as_of: earlierDate }).catch(() => null))];
}

/** A sentence on how recent an outlook's data are, highlighted if they are stale. */
export function freshness(outlook, { portfolio, model }) {
  const { stale, provisional, period, ratings_through: through, as_of: asOf } = outlook;
  if (!stale) {
    const indexClause = asOf > through ? `, and the index through ${asOf}` : "";
    const caveat = provisional ? ` This is provisional, until the ${period}'s ratings are complete.` : "";
    return h("p.soft", `It has seen ratings through ${through}${indexClause}.${caveat}`);
  }
  const finding = `Stale: the ratings end on ${through}, ${ago(through)}. `;
  const loadLink = h("a", { href: address(["start"], { portfolio }) }, "Load newer ones");
  if (asOf <= through) return note(finding, loadLink, ".");
  const href = address(["models", portfolio, model, "cycle"], { as_of: through });
  const lookBackLink = h("a", { href }, `see it as of ${through}`);
  return note(finding, `From there to ${asOf}, it has followed only the index. `, loadLink, ", or ", lookBackLink, ".");
}
