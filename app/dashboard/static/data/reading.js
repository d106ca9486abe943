// What a preview says: the kind and the span of a file, and how its cells were read.

import { h, list } from "../common/dom.js";
import { counted, wholeNumber } from "../common/format.js";
import { bareTable } from "../common/tables.js";
import { warningList } from "../common/warnings.js";

const MOST_ERRORS = 5;

/** A sentence on what the file holds, with any warnings. */
export function previewSummary(preview) {
  const { first_date: firstDate, last_date: lastDate, skipped } = preview;
  const [kind, size] = describeContents(preview);
  const span = firstDate && `, from ${firstDate} to ${lastDate}`;
  const errors = preview.errors.slice(0, MOST_ERRORS).map((error) => `Line ${error.row}: ${error.message}`);
  return [
    h("p", h("strong", `${kind}: `), size, span, skipped > 0 && `; ${wholeNumber(skipped)} skipped`, "."),
    warningList(preview.warnings),
    errors.length > 0 && h(".note", list(errors)),
  ];
}

function describeContents({ kind, holds, period, added, series, scenarios }) {
  if (kind === "ratings") return ["Ratings of obligors", counted(added, "event")];
  if (kind === "counts") return [`Counts of ${holds} by ${period}`, counted(added, "row")];
  if (kind === "tape") return ["A loan tape", counted(added, "row")];
  if (kind === "scenarios") {
    const title = scenarios.length === 1 ? "A scenario" : counted(scenarios.length, "scenario");
    return [title, `${scenarios.slice(0, 10).join(", ")}, in ${counted(added, "row")}`];
  }
  const title = series.length === 1 ? "One series" : `A table of ${series.length} series`;
  return [title, counted(added, "value")];
}

/** The file's format, the column that was taken for each role, and the grade for each rating. */
export function readingDetails(reading) {
  const grades = describeGrades(reading.grades);
  return [
    h("h3", "How it was read"),
    h(".compact", bareTable("How the file was read", [["What"], ["Read as"]], readingRows(reading))),
    grades && h("p.soft", `Grades: ${grades}`),
  ];
}

function readingRows(reading) {
  const separator = reading.separator && `separator ${JSON.stringify(reading.separator)}`;
  const format = [reading.format, reading.compression, reading.sheet, reading.encoding, separator].filter(Boolean);
  const columns = Object.entries(reading.columns).map(([role, name]) => [
    `Column for ${role.replaceAll("_", " ")}`,
    name,
  ]);
  const rows = [["Format", format.join(", ")], ...columns, ["Dates", reading.date_format]];
  return rows.filter(([, text]) => text);
}

/** Each grade, with the file's other ratings that were read as it: "BBB (BBB+, BBB-); BB". */
function describeGrades(gradeByRating) {
  const ratings = Object.keys(gradeByRating);
  const grades = [...new Set(Object.values(gradeByRating))];
  const descriptions = grades.map((grade) => {
    const aliases = ratings.filter((rating) => rating !== grade && gradeByRating[rating] === grade).join(", ");
    return aliases ? `${grade} (${aliases})` : grade;
  });
  return descriptions.join("; ");
}
