// Every portfolio and model at a glance.

import { itemsOf, modelPath, pages } from "./api.js";
import { asTable, card, h } from "./dom.js";
import { standing } from "./figures.js";
import { ago, counted, percent, times } from "./format.js";
import { freshness, outlooks } from "./outlooks.js";
import { panel } from "./panel.js";
import { address } from "./route.js";

export function overview() {
  // A portfolio's section is built once, so that a change to another does not make it flicker.
  const sections = new Map();
  const draw = (...found) => {
    const portfolios = itemsOf(found);
    if (!portfolios.length) location.replace("#/start");
    return portfolios.map((portfolio) => {
      if (!sections.has(portfolio.id)) sections.set(portfolio.id, models(portfolio.id));
      return h("section.stack", heading(portfolio), sections.get(portfolio.id));
    });
  };
  return [h("h1", "Where the credit cycle stands"), panel(() => pages("/portfolios"), draw)];
}

function heading({ id, description, obligors, period, through, known_at }) {
  const facts = through ? `${counted(obligors, "obligor")}${period ? "" : " ever rated"} · ratings through ${through} · last upload ${ago(known_at)}` : "No ratings yet";
  return h(".row.apart",
    h("div", h("h2", id), h("p.soft", facts), description && h("p.soft", description)),
    h("a", { href: through ? address(["calibrate", id]) : address(["start"], { portfolio: id }) }, through ? "Calibrate a model" : "Load a file"));
}

function models(portfolio) {
  const load = async () => {
    const found = itemsOf(await pages(`${modelPath({ portfolio })}/models`));
    const outlook = (model) => (model.active ? outlooks({ portfolio, model: model.id }) : Promise.reject({ message: "No version is active" }));
    const all = await Promise.all(found.map((model) => outlook(model).catch((problem) => (problem.passing ? Promise.reject(problem) : [problem.message, null]))));
    return found.flatMap((model, n) => [model, ...all[n]]);
  };
  return panel(load, (...flat) => {
    if (!flat.length) return card(null, h("p.soft", "This portfolio has no model yet. Calibrate one to see where its cycle stands."));
    const rows = Array.from({ length: flat.length / 3 }, (_, n) => flat.slice(3 * n, 3 * n + 3));
    // A model without a cycle has nothing to say about it, so it comes last.
    rows.sort(([one], [other]) => (one.family === "ttc") - (other.family === "ttc"));
    const columns = [["Model"], ["As of"], ["Level"], ["Stress", times], ["One-year PD", percent], ["Through the cycle", percent]];
    const values = rows.filter(([, now]) => now.level).map(([{ id }, now]) => [id, now.as_of, now.level, now.stress, now.point_in_time.portfolio_pd, now.through_the_cycle.portfolio_pd]);
    return [h(".tiles", rows.map((row) => tile(portfolio, ...row))), asTable(`Overview of ${portfolio}`, columns, values)];
  });
}

function tile(portfolio, model, now, earlier) {
  const link = h("a", { href: address(["models", portfolio, model.id]) }, model.id);
  return card(null,
    h(".row.apart", h("h3", link), h("span.soft", `${model.family === model.id ? "" : `${model.family}, `}by ${model.period}, version ${model.version}`)),
    now.level ? [standing(now, earlier), freshness(now)] : h("p.soft", `${now}. Open the model to see what to do.`));
}
