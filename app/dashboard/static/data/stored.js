// The series that the service holds.

import { getPages, itemsOf } from "../common/api.js";
import { h } from "../common/dom.js";
import { NONE } from "../common/format.js";
import { panel } from "../common/panel.js";
import { table } from "../common/tables.js";

const COLUMNS = [
  ["Name", breakable],
  ["Kind"],
  ["From"],
  ["To"],
  ["Last value", (value) => value?.toLocaleString("en", { maximumSignificantDigits: 6 }) ?? NONE],
  ["Column in its file"],
];
const HOW_OFTEN = { day: "daily", week: "weekly", month: "monthly", quarter: "quarterly", year: "yearly" };

/** A panel that lists the series. */
export function seriesList() {
  return panel(() => getPages("/series"), draw);
}

function draw(...pages) {
  const series = itemsOf(pages);
  if (series.length === 0) return h("p.soft", "There are none yet. Drop the closes of an index, or macro data.");
  return h(".stack.long-names", table("Series", COLUMNS, series.map(seriesRow)));
}

/** A long name that wraps after its underscores, and not within its words. */
function breakable(name) {
  return name.split(/(?<=_)/).map((part, index) => [index > 0 && h("wbr"), part]);
}

function seriesRow({ id, index, frequency, first_date: firstDate, through, last_close: lastClose, header }) {
  const kind = [index ? "market index" : "variable", HOW_OFTEN[frequency]].filter(Boolean).join(", ");
  return [id, kind, firstDate, through, lastClose, header];
}
