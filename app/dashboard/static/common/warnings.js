// The service's warnings, beside the numbers that they are about.

import { h, list } from "./dom.js";
import { capitalise } from "./format.js";

/** These tell how a fit went about its work, and do not change how its numbers are read. Any other warning does. */
const REMARKS_ON_THE_FIT = ["candidate_left_out", "engine_changed", "fewer_regimes", "percent", "renormalised"];

/**
 * Warnings in the open, and below them any remarks on the fit, folded.
 * `shownElsewhere` are the codes of those that the view says in its own way, as a table by grade does `row_from_prior`.
 * `subject` names what they are about, where a card shows two things.
 */
export function warningList(warnings, shownElsewhere = [], subject = null) {
  const shown = warnings.filter(({ code }) => !shownElsewhere.includes(code));
  const isRemark = ({ code }) => REMARKS_ON_THE_FIT.includes(code);
  const cautions = shown.filter((warning) => !isRemark(warning)).map(asSentence);
  const remarks = shown.filter(isRemark).map(asSentence);
  const lead = subject && h("strong", `${subject}: `);
  return [
    cautions.length > 0 && h(".note", lead, cautions.length === 1 ? cautions : list(cautions)),
    remarks.length > 0 && h("details", h("summary", lead, "Remarks on the fit"), list(remarks)),
  ];
}

/** An answer's warnings, without those of the answers whose own are already on the page. These may be blank. */
export function warningsBeyond(answer, ...shownAnswers) {
  const said = shownAnswers.filter(Boolean).flatMap(({ warnings }) => warnings.map(({ message }) => message));
  return answer.warnings.filter(({ message }) => !said.includes(message));
}

function asSentence({ message }) {
  return `${capitalise(message)}.`;
}
