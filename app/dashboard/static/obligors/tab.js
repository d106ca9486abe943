// Each obligor's grade and PDs, in a list that the service sorts and filters.

import { get, getPages, itemsOf, modelPath, portfolioPath } from "../common/api.js";
import { card, fill, h } from "../common/dom.js";
import { percent } from "../common/format.js";
import { panel } from "../common/panel.js";
import { changeSettings, setting } from "../common/route.js";
import { table } from "../common/tables.js";
import { warningList } from "../common/warnings.js";
import { filterControls, filterQuery } from "./filters.js";
import { historyCard } from "./history.js";
import { irrelevantWarnings } from "./warnings.js";

const OTHER_COLUMNS = [
  ["Grade"],
  ["One-year PD", percent],
  ["Three-year PD", percent],
  ["Grade before"],
  ["In grade since"],
  ["Rating as sent"],
  ["Rated on"],
];
const ROWS_A_PAGE = 50;
const COUNTS_NOTE = "This portfolio holds counts, so it has no single obligors. Load rating events to list them.";

/** The Obligors tab of a model: a page of those that match the filters, below the history of a chosen one. */
export function obligorsTab(modelRef) {
  const path = `${modelPath(modelRef)}/obligors`;
  const query = () => ({ as_of: setting("as_of"), horizons: "1y,3y", ...filterQuery() });
  const filters = filterControls();
  const historyArea = h(".stack");
  const columns = [["Obligor", obligorButton], ...OTHER_COLUMNS];

  function showHistory(obligor) {
    fill(historyArea, obligor && historyCard(modelRef, obligor, closeHistory));
  }

  function closeHistory() {
    const buttons = [...list.querySelectorAll("tbody button")];
    const opener = buttons.find((button) => button.textContent === setting("obligor"));
    changeSettings({ obligor: null });
    showHistory(null);
    opener?.focus();
  }

  function obligorButton(obligor) {
    function onclick() {
      changeSettings({ obligor });
      showHistory(obligor);
      historyArea.querySelector("h2").focus();
    }
    return h("button.link", { type: "button", onclick }, obligor);
  }

  async function load() {
    const portfolio = await get(portfolioPath(modelRef.portfolio));
    const holdsCounts = Boolean(portfolio.period);
    if (holdsCounts) return [null];
    filters.offerGrades(portfolio.grades.slice(0, -1));
    const page = await get(path, { ...query(), cursor: setting("cursor"), limit: ROWS_A_PAGE });
    return [page, portfolio.through, setting("cursor")];
  }

  async function loadDownload() {
    const pages = await getPages(path, query());
    return [columns.map(([title]) => title), ...itemsOf(pages).map(obligorRow)];
  }

  function draw(page, ratingsThrough, cursor) {
    filters.element.hidden = !page;
    if (!page) return h("p.soft", COUNTS_NOTE);
    if (page.items.length === 0) return h("p.soft", noMatchText());
    return [
      h("p.soft", describeList(page, ratingsThrough)),
      warningList(page.warnings, irrelevantWarnings(page, page.items)),
      table("Obligors", columns, page.items.map(obligorRow), { about: page, loadDownload }),
      pager(cursor, page.next_cursor),
    ];
  }

  const list = card("Obligors", filters.element, panel(load, draw));
  showHistory(setting("obligor"));
  return h(".stack", historyArea, list);
}

function obligorRow(item) {
  const pds = item.cumulative ?? [null, null];
  return [item.obligor, item.grade, ...pds, item.previous_grade, item.grade_since, item.rating, item.rated_on];
}

function describeList({ as_of: asOf, version, provisional, stale }, ratingsThrough) {
  const gradedOn = setting("as_of") || ratingsThrough;
  return [
    `PDs as of ${asOf}, from version ${version}`,
    gradedOn === asOf ? ". " : `, for the grades held on ${gradedOn}. `,
    provisional && "They are provisional, since the period is not over. ",
    stale && h("span.amber", `Stale: the ratings end on ${ratingsThrough}. `),
    stale && asOf > ratingsThrough && "Since then the model has followed only the index. ",
    describeDowngrades(filterQuery()),
    "Obligors in one grade share its PDs. Choose one to see its history.",
  ];
}

function describeDowngrades({ downgraded_since: downgradedSince, status }) {
  if (!downgradedSince) return null;
  const when = setting("since") ? `on ${downgradedSince} or later` : "however long ago";
  return [
    `These are the obligors whose last change of grade was for the worse, ${when}. `,
    "One that has since been upgraded or withdrawn is left out. ",
    status === "live" && "To see defaults too, set Status to Live or defaulted. ",
  ];
}

function noMatchText() {
  const advice = filterQuery().status ? "Set Status to All, or loosen another filter." : "Loosen a filter.";
  return `No obligor matches. ${advice}`;
}

function pager(cursor, nextCursor) {
  if (!cursor && !nextCursor) return null;
  return h(
    ".row",
    h("button", { disabled: !cursor, onclick: () => changeSettings({ cursor: null }) }, "First page"),
    h("button", { disabled: !nextCursor, onclick: () => changeSettings({ cursor: nextCursor }) }, "Next page"),
  );
}
