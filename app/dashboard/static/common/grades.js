// Figures by grade, with each grade's obligors, so that a grade in which nobody ever was does not pass for an estimate.
//
// These functions take an outlook for its `grades`, `obligors`, `empty_grades` and `evidence`. A portfolio without
// ratings has no outlook. Any other answer with `grades` then stands in, and all its grades are shown alike.

import { h } from "./dom.js";
import { counted, wholeNumber } from "./format.js";
import { ratio, sum } from "./numbers.js";
import { bareTable, table } from "./tables.js";

const THIN_MARK = "†";
const THIN_NOTE = `${THIN_MARK} Too few obligors were ever in this grade, so its PD is mostly the prior's.`;
const EMPTY_NOTE = "These figures do not come from this portfolio's ratings, and are no estimates of it.";

/** The live grades in which somebody was at some time, best first. Charts draw only these. */
export function usedGrades({ grades, empty_grades: emptyGrades = [] }) {
  return grades.slice(0, -1).filter((grade) => !emptyGrades.includes(grade));
}

/** The mean of `pdOf(grade)` over the live obligors, or null if there are none. */
export function portfolioMean({ obligors = {} }, pdOf) {
  const expectedDefaults = sum(Object.entries(obligors).map(([grade, count]) => count * pdOf(grade)));
  return ratio(expectedDefaults, obligorCount({ obligors }));
}

/** The mean PD of an outlook's live obligors, on its side `point_in_time` or `through_the_cycle`. */
export function portfolioPd(outlook, side = "point_in_time") {
  return portfolioMean(outlook, (grade) => outlook[side].default_probabilities[grade]);
}

/** The number of live obligors. */
export function obligorCount({ obligors = {} }) {
  return sum(Object.values(obligors));
}

/**
 * A table with a row for each grade: its obligors, and then `valuesOf(grade)` under the `columns`.
 * `total` is the portfolio's values. Empty grades are folded away below, and the download marks them.
 */
export function gradeTable(name, outlook, { columns, valuesOf, total, about = outlook }) {
  const { obligors, evidence, empty_grades: emptyGrades = [] } = outlook;
  const isThin = (grade) => Boolean(evidence?.[grade]?.from_prior) && !emptyGrades.includes(grade);
  const gradeColumn = ["Grade", (grade) => (isThin(grade) ? `${grade} ${THIN_MARK}` : grade)];
  const allColumns = [gradeColumn, ...(obligors ? [["Obligors", wholeNumber]] : []), ...columns];
  const rowOf = (grade) => [grade, ...(obligors ? [obligors[grade]] : []), ...valuesOf(grade)];
  const totalRow = total && obligorCount(outlook) > 0 ? ["Portfolio", obligorCount(outlook), ...total] : null;
  const rows = usedGrades(outlook).map(rowOf);

  function basisOf(grade) {
    if (emptyGrades.includes(grade)) return "nobody was ever in this grade";
    return isThin(grade) ? "mostly the prior" : "";
  }

  function loadDownload() {
    const titles = [...allColumns.map(([title]) => title), "Caution"];
    const allRows = outlook.grades.slice(0, -1).map((grade) => [...rowOf(grade), basisOf(grade)]);
    return [titles, ...allRows, ...(totalRow ? [[...totalRow, ""]] : [])];
  }

  const [grid, download] = table(name, allColumns, rows, { about, total: totalRow, loadDownload });
  return [
    h(".by-grade", grid),
    usedGrades(outlook).some(isThin) && h("p.soft", THIN_NOTE),
    emptyGrades.length > 0 && emptyGradesSection(name, emptyGrades, allColumns, emptyGrades.map(rowOf)),
    download,
  ];
}

/** A sentence for below a chart of `usedGrades`, if it leaves any out. */
export function emptyGradesNote({ empty_grades: emptyGrades = [] }, addition = null) {
  if (emptyGrades.length === 0) return null;
  return h("p.soft", `Left out, because nobody was ever there: ${emptyGrades.join(", ")}.`, addition);
}

function emptyGradesSection(name, emptyGrades, columns, rows) {
  const names = emptyGrades.length > 3 ? `${emptyGrades[0]}, …, ${emptyGrades.at(-1)}` : emptyGrades.join(", ");
  const summary = h("summary", `${counted(emptyGrades.length, "grade")} in which nobody ever was: ${names}`);
  return h("details.unfounded", summary, h("p.soft", EMPTY_NOTE), bareTable(`${name} of empty grades`, columns, rows));
}
