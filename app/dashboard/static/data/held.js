// The steps for scenarios and loan tapes. The service stores neither, so the page holds them for Stress and provisions.

import { getPages, itemsOf, portfolioPath } from "../common/api.js";
import { fill, h, note } from "../common/dom.js";
import { heldFiles } from "../common/files.js";
import { panel } from "../common/panel.js";
import { address } from "../common/route.js";

const UNTIL = "until you close or reload this page";
const NOT_HISTORY =
  "Scenarios are kept out of the stored history that models are fitted to. A file is taken for one if it names a " +
  "scenario, or has dates in the future. If these figures did happen, read it as series.";

/** The step for a loan tape, which is held as soon as it is known to be one. */
export function tapeStep() {
  const element = h("fieldset.stack");
  let heldBefore = null;
  let ownTape = null;

  function show(preview, file) {
    if (ownTape && heldFiles.tape === ownTape) heldFiles.tape = heldBefore;
    ownTape = preview ? file : null;
    if (!preview) return fill(element);
    heldBefore = heldFiles.tape;
    heldFiles.tape = file;
    const text = `A tape is not stored. It is held ${UNTIL}, and its figures are checked when a model uses it.`;
    return fill(element, h(".note.good.stack", h("p", text), modelLinks()));
  }

  return { element, query: async () => ({}), show };
}

/** The step for a file of scenarios, which joins those that are held once the user says so. */
export function scenarioStep() {
  const element = h("fieldset.stack", note(NOT_HISTORY));

  async function submit(file) {
    heldFiles.scenarios = [...heldFiles.scenarios.filter(({ name }) => name !== file.name), file];
    const names = heldFiles.scenarios.map(({ name }) => name).join(", ");
    return [
      h("p", `Held as scenarios ${UNTIL}: ${names}. Only a model with macro data can follow them.`),
      modelLinks(),
    ];
  }

  return { element, query: async () => ({}), show() {}, button: "Use it as a scenario", submit };
}

/** A link to Stress and provisions for each model. */
function modelLinks() {
  async function load() {
    const portfolios = itemsOf(await getPages("/portfolios"));
    const modelPages = await Promise.all(portfolios.map(({ id }) => getPages(`${portfolioPath(id)}/models`)));
    const pairs = portfolios.flatMap(({ id }, index) => itemsOf(modelPages[index]).map((model) => [id, model.id]));
    return [JSON.stringify(pairs)]; // As text, so that the links are drawn again only when they differ.
  }

  function draw(pairsText) {
    const items = JSON.parse(pairsText).map(([portfolio, model]) => {
      const href = address(["models", portfolio, model, "what-if"]);
      return h("li", h("a", { href }, `Stress and provisions of ${portfolio} / ${model}`));
    });
    if (items.length > 0) return h("ul", items);
    return h("p", "There is no model yet. Load ratings and calibrate one, then open its tab Stress and provisions.");
  }

  return panel(load, draw);
}
