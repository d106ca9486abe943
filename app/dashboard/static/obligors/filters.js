// Which obligors are listed, and in what order. These settings live in the address.

import { field, fill, h, select } from "../common/dom.js";
import { bindDate, changeSettings, setting } from "../common/route.js";

const TYPING_PAUSE_MS = 250;
const EARLIEST = "1900-01-01";
const ORDERS = [
  ["risk", "Riskiest first"],
  ["downgrade", "Lately downgraded"],
  ["id", "By id"],
];
const STATUSES = [
  ["live", "Live"],
  ["live,defaulted", "Live or defaulted"],
  ["defaulted", "Defaulted"],
  ["withdrawn", "Withdrawn"],
  ["all", "All"],
];

/** The query of `GET …/obligors` that the settings ask for. At first it is for the riskiest live obligors. */
export function filterQuery() {
  const order = setting("order", "risk");
  const status = setting("status", "live");
  const isByDowngrade = order === "downgrade";
  return {
    search: setting("search"),
    grade: setting("grade"),
    status: status === "all" ? null : status,
    sort: isByDowngrade ? "latest" : order,
    downgraded_since: setting("since") || (isByDowngrade ? EARLIEST : null),
  };
}

/** A row of controls. `offerGrades(grades)` fills the list of grades, once they are known. */
export function filterControls() {
  const gradeSelect = select([["", "Any"]], "", changing("grade"));
  const sinceInput = h("input", { ...bindDate("since"), ...changing("since") });
  const element = h(
    ".row",
    field("List", select(ORDERS, setting("order", "risk"), changing("order"))),
    field("Status", select(STATUSES, setting("status", "live"), changing("status"))),
    field("Grade", gradeSelect),
    field("Downgraded since", sinceInput),
    field("Search by id", searchInput()),
  );

  function offerGrades(grades) {
    if (gradeSelect.options.length > 1) return;
    const options = grades.map((grade) => h("option", { value: grade, selected: grade === setting("grade") }, grade));
    fill(gradeSelect, [...gradeSelect.options], options);
  }

  return { element, offerGrades };
}

/** The attributes of a control that changes one setting. Another list begins at its first page. */
function changing(name) {
  return {
    onchange({ target }) {
      if (target.validity.valid) changeSettings({ [name]: target.value, cursor: null });
    },
  };
}

function searchInput() {
  const input = h("input", { type: "search", maxlength: 200, value: setting("search"), oninput: searchAfterPause });
  let timer;
  function searchAfterPause() {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (input.isConnected) changeSettings({ search: input.value.trim(), cursor: null }, { replace: true });
    }, TYPING_PAUSE_MS);
  }
  return input;
}
