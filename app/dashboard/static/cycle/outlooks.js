// A model's outlook with that of a quarter before, and how fresh it is.

import { get, modelPath, portfolioPath } from "../common/api.js";
import { h, note } from "../common/dom.js";
import { ago, monthsBefore } from "../common/format.js";

/** The pair [outlook, earlier]. The earlier one is of a quarter or a year before, and null in a short history. */
export async function loadOutlooks(modelRef, asOf) {
  const path = `${modelPath(modelRef)}/outlook`;
  const [outlook, portfolio] = await Promise.all([get(path, { as_of: asOf }), get(portfolioPath(modelRef.portfolio))]);
  const months = outlook.period === "year" ? 12 : 3;
  const earlierDate = monthsBefore(outlook.as_of, months);
  const hasHistory = monthsBefore(earlierDate, months) > portfolio.first_date;
  if (!hasHistory) return [outlook, null];
  const earlier = await get(path, { as_of: earlierDate }).catch(() => null);
  return [outlook, earlier];
}

/** A sentence on how recent an outlook's data are, highlighted if they are stale. */
export function freshness({ stale, provisional, period, ratings_through: through, as_of: asOf }) {
  const indexClause = asOf > through ? `, and the index through ${asOf}` : "";
  const caveat = provisional ? ` This is provisional, until the ${period}'s ratings are complete.` : "";
  if (!stale) return h("p.soft", `It has seen ratings through ${through}${indexClause}.${caveat}`);
  const link = h("a", { href: "#/start" }, "Load newer ones");
  return note(`Stale: the ratings end on ${through}, ${ago(through)}${indexClause}. `, link, ".");
}
