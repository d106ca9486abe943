// Each obligor's grade and PDs.

import { get, getPages, itemsOf, modelPath, portfolioPath } from "../common/api.js";
import { card, field, h } from "../common/dom.js";
import { percent } from "../common/format.js";
import { panel } from "../common/panel.js";
import { changeSettings, setting } from "../common/route.js";
import { table } from "../common/tables.js";

const COLUMNS = [
  ["Obligor"],
  ["Grade"],
  ["Rating as sent"],
  ["Rated on"],
  ["One-year PD", percent],
  ["Three-year PD", percent],
];
const ROWS_A_PAGE = 50;
const TYPING_PAUSE_MS = 250;
const COUNTS_NOTE = "This portfolio holds counts, so it has no single obligors. Load rating events to list them.";

/** The Obligors tab of a model: a search box, and a page of the obligors that match. */
export function obligorsTab(modelRef) {
  const path = `${modelPath(modelRef)}/obligors`;
  const query = () => ({ as_of: setting("as_of"), search: setting("search"), horizons: "1y,3y" });
  const search = searchField();

  async function load() {
    const portfolio = await get(portfolioPath(modelRef.portfolio));
    const holdsCounts = Boolean(portfolio.period);
    if (holdsCounts) return [null];
    const page = await get(path, { ...query(), cursor: setting("cursor"), limit: ROWS_A_PAGE });
    return [page, setting("cursor")];
  }

  async function loadDownload() {
    const pages = await getPages(path, query());
    return [COLUMNS.map(([title]) => title), ...itemsOf(pages).map(obligorRow)];
  }

  function draw(page, cursor) {
    search.hidden = !page;
    if (!page) return h("p.soft", COUNTS_NOTE);
    if (page.items.length === 0) return h("p.soft", "No obligor's id holds that text. Try a shorter one.");
    return [
      table("Obligors", COLUMNS, page.items.map(obligorRow), { about: page, loadDownload }),
      pager(cursor, page.next_cursor),
    ];
  }

  return card(null, h(".row", search), panel(load, draw));
}

function obligorRow({ obligor, grade, rating, rated_on: ratedOn, cumulative }) {
  const pds = cumulative ?? [null, null];
  return [obligor, grade, rating, ratedOn, ...pds];
}

function searchField() {
  const input = h("input", { type: "search", maxlength: 200, value: setting("search"), oninput: searchAfterPause });
  let timer;
  function searchAfterPause() {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (input.isConnected) changeSettings({ search: input.value.trim(), cursor: null }, { replace: true });
    }, TYPING_PAUSE_MS);
  }
  return field("Search by id", input);
}

function pager(cursor, nextCursor) {
  if (!cursor && !nextCursor) return null;
  return h(
    ".row",
    h("button", { disabled: !cursor, onclick: () => changeSettings({ cursor: null }) }, "First page"),
    h("button", { disabled: !nextCursor, onclick: () => changeSettings({ cursor: nextCursor }) }, "Next page"),
  );
}
