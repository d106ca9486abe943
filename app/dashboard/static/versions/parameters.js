// A version's method in words, and its parameters as labelled tables.

import { h } from "../common/dom.js";
import { capitalise, NONE, percent } from "../common/format.js";
import { table } from "../common/tables.js";

/** A table with more cells than this is folded under its title. */
const MOST_OPEN_CELLS = 30;

/** The sections of an `explanation`. `about` is the version, and `prefix` keeps the names of members' tables apart. */
export function explanationSections({ method, source, parameters, members = [] }, about, prefix = "") {
  const memberSection = (member) =>
    h(
      "details",
      h("summary", capitalise(member.name)),
      h(".stack.inset", explanationSections(member, about, `${prefix}${member.name} `)),
    );
  return [
    h("p", method),
    h("p.soft", `Source: ${source}`),
    parameters.map((labelled) => parameterSection(labelled, about, prefix)),
    members.map(memberSection),
  ];
}

function parameterSection({ title, rows, columns, values, unit }, about, prefix) {
  const format = unit === "probability" ? percent : fourDigits;
  const allColumns = [["Of"], ...columns.map((column) => [column, format])];
  const allRows = rows.map((row, index) => [row, ...values[index]]);
  const grid = h(".stack.compact", table(prefix + title, allColumns, allRows, { about }));
  if (rows.length * columns.length > MOST_OPEN_CELLS) return h("details", h("summary", title), grid);
  return [h("h3", title), grid];
}

function fourDigits(value) {
  return value == null ? NONE : `${Number(value.toPrecision(4))}`;
}
