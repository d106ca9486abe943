// A model's outlook: its PDs, its stress and the obligors of each grade.

import { get, modelPath, portfolioPath } from "./api.js";
import { monthsBefore } from "./format.js";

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
