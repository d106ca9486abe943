// Each obligor's grade and PDs.

import { get, itemsOf, modelPath, pages } from "./api.js";
import { card, field, h, table } from "./dom.js";
import { percent } from "./format.js";
import { panel } from "./panel.js";
import { set, setting } from "./route.js";

const COLUMNS = [["Obligor"], ["Grade"], ["Rating as sent"], ["Rated on"], ["One-year PD", percent], ["Three-year PD", percent]];
const row = (each) => [each.obligor, each.grade, each.rating, each.rated_on, ...(each.cumulative ?? [null, null])];

export function obligors(place) {
  const path = `${modelPath(place)}/obligors`;
  const query = () => ({ as_of: setting("as_of"), search: setting("search"), horizons: "1y,3y" });
  const load = async () => {
    const portfolio = await get(modelPath({ portfolio: place.portfolio }));
    return portfolio.period ? [null] : [await get(path, { ...query(), cursor: setting("cursor"), limit: 50 }), setting("cursor")];
  };
  let typing;
  const find = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => target.isConnected && set({ search: target.value.trim(), cursor: null }, false), 250);
  };
  const box = field("Search by id", h("input", { type: "search", maxlength: 200, value: setting("search"), oninput: find }));
  const draw = (page, cursor) => {
    box.hidden = !page;
    if (!page) return h("p.soft", "This portfolio holds counts, so it has no single obligors. Load rating events to list them.");
    if (!page.items.length) return h("p.soft", "No obligor's id holds that text. Try a shorter one.");
    const turn = (title, to, possible) => h("button", { disabled: !possible, onclick: () => set({ cursor: to }) }, title);
    return [
      table("Obligors", COLUMNS, page.items.map(row), async () => itemsOf(await pages(path, query())).map(row)),
      (cursor || page.next_cursor) && h(".row", turn("First page", null, cursor), turn("Next page", page.next_cursor, page.next_cursor)),
    ];
  };
  return card(null, h(".row", box), panel(load, draw));
}
