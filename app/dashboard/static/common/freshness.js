// How recent the data behind an outlook are.

import { h, note } from "./dom.js";
import { ago } from "./format.js";
import { address } from "./route.js";

/** The warnings that `freshness` and the tables by grade say in their own way. */
export const SAID_ELSEWHERE = ["index_only", "row_from_prior"];

/** A sentence on how recent an outlook's data are. If they are stale it is highlighted, and may link to the `tab`. */
export function freshness(outlook, { portfolio, model }, tab = "cycle") {
  const { stale, provisional, period, ratings_through: through, as_of: asOf } = outlook;
  if (!stale) {
    const indexClause = asOf > through ? `, and the index through ${asOf}` : "";
    const caveat = provisional ? ` This is provisional, until the ${period}'s ratings are complete.` : "";
    return h("p.soft", `It has seen ratings through ${through}${indexClause}.${caveat}`);
  }
  // The portfolio's ratings may run on into a period that the model has not used.
  const wholePeriods = provisional || period === "day" ? "" : `, counting whole ${period}s`;
  const finding = `Stale: the ratings end on ${through}${wholePeriods}. That was ${ago(through)}. `;
  const loadLink = h("a", { href: address(["start"], { portfolio }) }, "Load newer ones");
  if (asOf <= through) return note(finding, loadLink, ".");
  const href = address(["models", portfolio, model, tab], { as_of: through });
  const lookBackLink = h("a", { href }, `see it as of ${through}`);
  return note(finding, `From there to ${asOf}, it has followed only the index. `, loadLink, ", or ", lookBackLink, ".");
}
