// How recent the data behind an outlook are.

import { h, note } from "../common/dom.js";
import { ago } from "../common/format.js";
import { address } from "../common/route.js";

/** The warnings that `freshness` and the tables by grade say in their own way. */
export const SAID_BY_SUMMARY = ["index_only", "row_from_prior"];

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
