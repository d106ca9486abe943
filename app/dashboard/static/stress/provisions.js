// The card of a tape's provisions, by stage and by scenario, and how the tape was read.

import { card, h, headline, note } from "../common/dom.js";
import { counted, percent, wholeNumber } from "../common/format.js";
import { ratio } from "../common/numbers.js";
import { bareTable, table } from "../common/tables.js";
import { warningList, warningsBeyond } from "../common/warnings.js";
import { amountsOf } from "./figures.js";
import { sourceLine } from "./model.js";
import { withControl } from "./options.js";
import { stepPanel } from "./requests.js";

const STANDARDS = { ifrs9: "IFRS 9", cecl: "CECL" };
const RULES = {
  ifrs9: "Stage 1 is provided for twelve months' losses, and stages 2 and 3 for their lifetime.",
  cecl: "Every stage is provided for its lifetime's losses.",
};

/** The provision of the loan tape. */
export function provisionsCard(requests) {
  return card("Provisions", stepPanel(requests, "provisions", drawProvisions));
}

function drawProvisions({ state, outlook, scenarios, provisions: answer }) {
  const { total, standard, without_overlay: withoutOverlay } = answer;
  const amount = amountsOf(total.exposure);
  const meaning = `Under ${STANDARDS[standard]}, on ${answer.start}, ${basisOf(answer)}. ${RULES[standard]}`;
  return [
    headline([
      ["Total provision", amount(total.provision)],
      ["Exposure", amount(total.exposure)],
      ["Coverage", percent(ratio(total.provision, total.exposure))],
      withoutOverlay && ["Provision without the overlay", amount(withoutOverlay.provision)],
    ]),
    h("p.soft", meaning, " Amounts are in the tape's currency."),
    warningList(warningsBeyond(answer, state, scenarios).map(withControl)),
    emptyGradesNote(answer.reading, outlook),
    stageTable(answer, amount),
    answer.scenarios?.length > 1 && scenarioTable(answer, amount),
    readingSection(answer.reading),
    sourceLine(answer),
  ];
}

function basisOf({ scenarios }) {
  if (!scenarios) return "by the base forecast";
  if (scenarios.length === 1) return `with all the weight on ${scenarios[0].name}`;
  return `weighted over ${counted(scenarios.length, "scenario")}`;
}

function emptyGradesNote(reading, outlook) {
  const onTape = Object.values(reading.grades);
  const unfounded = (outlook.empty_grades ?? []).filter((grade) => onTape.includes(grade));
  if (unfounded.length === 0) return null;
  return note(
    `The tape has loans in ${unfounded.join(", ")}, where no obligor of this portfolio ever was. ` +
      "Their provisions do not rest on its ratings.",
  );
}

function lossColumns(amount) {
  return [
    ["Provision", amount],
    ["Coverage", percent],
    ["12-month loss", amount],
    ["Lifetime loss", amount],
  ];
}

function lossCells({ exposure, provision, twelve_month: twelveMonth, lifetime }) {
  return [provision, ratio(provision, exposure), twelveMonth, lifetime];
}

function stageTable(answer, amount) {
  const columns = [["Stage"], ["Exposure", amount], ...lossColumns(amount), ["Rows", wholeNumber]];
  const rowOf = (name, totals) => [name, totals.exposure, ...lossCells(totals), totals.rows];
  const rows = Object.entries(answer.stages).map(([stage, totals]) => rowOf(`Stage ${stage}`, totals));
  return table("Provisions by stage", columns, rows, { about: answer, total: rowOf("Total", answer.total) });
}

function scenarioTable(answer, amount) {
  const columns = [["Scenario"], ["Weight", percent], ...lossColumns(amount)];
  const rows = answer.scenarios.map((each) => [each.name, each.weight, ...lossCells(each)]);
  return [
    h("h3", "By scenario, with each loan in its stage under the weighted PDs"),
    h(".stack.tight.long-names", table("Provisions by scenario", columns, rows, { about: answer })),
  ];
}

function readingSection(reading) {
  const format = [reading.format, reading.compression, reading.sheet, reading.encoding].filter(Boolean);
  const columns = Object.entries(reading.columns).map(([role, name]) => [`Column for ${role}`, name]);
  const grades = Object.entries(reading.grades).map(([rating, grade]) => {
    return rating === grade ? grade : `${rating} as ${grade}`;
  });
  const rows = [
    ["Format", format.join(", ")],
    ...columns,
    ["Dates", reading.date_format],
    ["Grades", grades.join(", ")],
  ];
  const filled = rows.filter(([, text]) => text);
  const summary = `How the tape was read: ${counted(reading.rows, "row")}, ${counted(columns.length, "column")}`;
  return h("details", h("summary", summary), bareTable("How the tape was read", [["Item"], ["Read as"]], filled));
}
