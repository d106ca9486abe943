// Where a model says that the cycle stands, how it got there, and what it forecasts.

import { get, itemsOf, modelPath, pages } from "./api.js";
import { card, field, h, select, warnings } from "./dom.js";
import { TERMS, heatMap, pdTable, standing, termStructure } from "./figures.js";
import { freshness, outlooks } from "./outlooks.js";
import { panel } from "./panel.js";
import { bound, setting } from "./route.js";
import { timeline } from "./timeline.js";

const horizonsOf = ({ family, period }, horizons) =>
  // A factor model forecasts 1,200 periods at most, which is three years of days.
  period === "day" && ["factor", "auto", "ensemble"].includes(family) ? horizons.slice(0, horizons.indexOf("3y") + 1) : horizons;

export function cycle(place) {
  const path = modelPath(place);
  const dated = (route, query) => get(`${path}/${route}`, { as_of: setting("as_of"), ...query });
  const [past, matrix, terms] = [timeline(), heatMap(), termStructure()];

  const now = panel(() => outlooks(place, setting("as_of")), (outlook, earlier) => [
    standing(outlook, earlier),
    freshness(outlook),
    outlook.in_sample && h("p.soft", "The parameters were fitted on later data too, so this is not quite what was known then. Evidence shows true forecasts."),
    warnings(outlook.warnings),
  ]);
  const history = panel(
    async () => [await dated("outlook"), ...(await pages(`${path}/history`, { as_of: setting("as_of") }))],
    (outlook, ...found) => (past.show(itemsOf(found), outlook.period, Boolean(outlook.point_in_time.matrix)), past),
  );
  const moves = panel(
    async () => [await dated("outlook", { horizon: setting("horizon", "1y") }), setting("show") === "ratio"],
    (outlook, asRatio) => (matrix.show(outlook, asRatio), matrix),
  );
  const curves = panel(
    async () => {
      const outlook = await dated("outlook");
      return [outlook, await dated("default-probabilities", { horizons: horizonsOf(outlook, TERMS) })];
    },
    (outlook, pds) => (terms.show(outlook.grades, pds), terms),
  );
  const controls = h(".row",
    field("Horizon", select(["1m", "3m", "6m", "1y", "2y", "3y", "5y", "10y"], setting("horizon", "1y"), bound("horizon"))),
    field("Show", select([["", "Chances, in percent"], ["ratio", "Ratio to through the cycle"]], setting("show"), bound("show"))));
  return [
    card(null, now),
    card("The cycle over time", history),
    h(".columns", card("One-year PDs", panel(async () => [await dated("outlook")], pdTable)), card("Cumulative PDs", curves)),
    card(null, h(".row.apart", h("h2", "Transition matrix"), controls), moves),
  ];
}
