// The service's warnings, beside the numbers that they are about.

import { h, list } from "./dom.js";
import { capitalise } from "./format.js";

/** These tell how a fit went about its work, and do not change how its numbers are read. Any other warning does. */
const REMARKS_ON_THE_FIT = ["engine_changed", "fewer_regimes", "window_shortened", "weak_covariate"];

/**
 * Warnings in the open, and below them any remarks on the fit, folded.
 * `shownElsewhere` are the codes of those that the view says in its own way, as a table of grades does `row_from_prior`.
 */
export function warningList(warnings, shownElsewhere = []) {
  const shown = warnings.filter(({ code }) => !shownElsewhere.includes(code));
  const isRemark = ({ code }) => REMARKS_ON_THE_FIT.includes(code);
  const cautions = shown.filter((warning) => !isRemark(warning)).map(asSentence);
  const remarks = shown.filter(isRemark).map(asSentence);
  return [
    cautions.length > 0 && h(".note", cautions.length === 1 ? cautions : list(cautions)),
    remarks.length > 0 && h("details", h("summary", "Remarks on the fit"), list(remarks)),
  ];
}

function asSentence({ message }) {
  return `${capitalise(message)}.`;
}
