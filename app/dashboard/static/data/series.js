// The step for series: name the only one, or tick and name those of a table, and load them.

import { getPages, itemsOf, send } from "../common/api.js";
import { field, fill, h, list, note } from "../common/dom.js";
import { ID_ATTRIBUTES, idFromFile } from "../common/files.js";
import { NONE, wholeNumber } from "../common/format.js";
import { bareTable } from "../common/tables.js";
import { warningList } from "../common/warnings.js";
import { describeTally } from "./uploads.js";

const INDEX_MEANING = "A model can then follow its daily returns, and a level that is not positive is refused.";

/** The step for a file of one series or of several. */
export function seriesStep(firstFile) {
  const choicesArea = h(".stack");
  const existsArea = h(".stack", { "aria-live": "polite" });
  const element = h("fieldset.stack", { oninput: warnOfExisting }, choicesArea, existsArea);
  const one = oneSeries(firstFile);
  const several = severalSeries(warnOfExisting);
  let chooser = null;
  let storedIds = [];

  function warnOfExisting() {
    const taken = chooser?.names().filter((name) => storedIds.includes(name)) ?? [];
    const effect = "The file's values are added, and replace those of the same dates. Another name keeps them apart.";
    fill(existsArea, taken.length > 0 && note(`Stored already: ${taken.join(", ")}. ${effect}`));
  }

  async function show(preview) {
    chooser = null;
    if (preview?.series) chooser = preview.reading.layout === "wide" ? several : one;
    fill(choicesArea, chooser?.draw(preview.series));
    warnOfExisting();
    if (!chooser) return;
    // A failure is ignored here, since the list of series below says what is wrong.
    storedIds = itemsOf(await getPages("/series").catch(() => [])).map(({ id }) => id);
    warnOfExisting();
  }

  async function submit(file, options) {
    const batches = Object.entries(await chooser.upload(file, options));
    const warnings = batches.flatMap(([name, batch]) =>
      batch.warnings.map(({ code, message }) => ({ code, message: `in ${name}, ${message}` })),
    );
    return [
      h("p", h("strong", `Loaded ${file.name}.`), " A calibration can now use it."),
      h("p", batches.map(([name, batch]) => `${name}: ${describeTally(batch)}`).join(" · ")),
      batches.length > 1 && h("p", "Each series has its own row under Uploads, and is undone by itself."),
      warningList(warnings),
    ];
  }

  return { element, query: async () => ({}), show, button: "Load it", submit };
}

// Each of the two choosers has `draw(series)`, the chosen `names()`, and `upload`, which gives each name's batch.

function oneSeries(file) {
  const nameInput = h("input", { ...ID_ATTRIBUTES, value: idFromFile(file) });
  const indexBox = h("input", { type: "checkbox" });

  function draw([{ positive }]) {
    indexBox.checked &&= positive;
    const indexText = h("span", h("strong", "It is a market index."), " ", INDEX_MEANING);
    return [h(".fields", field("Series name", nameInput)), positive && h("label.choice", indexBox, indexText)];
  }

  async function upload(chosen, options) {
    const name = nameInput.value;
    const kind = indexBox.checked ? "index" : null;
    return { [name]: await send("POST", `/series/${name}/ticks`, chosen, { ...options, kind }) };
  }

  return { draw, names: () => [nameInput.value], upload };
}

function severalSeries(afterChange) {
  /** The controls of each column, which outlast a new preview. */
  const controlsByColumn = new Map();
  let rows = [];
  const ticked = () => rows.filter(({ box }) => box.checked);

  function controlsOf({ column, name }) {
    if (!controlsByColumn.has(column)) {
      const box = h("input", { type: "checkbox", checked: true, oninput: applyTicks });
      const nameInput = h("input", { ...ID_ATTRIBUTES, value: name, size: 30, "aria-label": `Name of ${column}` });
      controlsByColumn.set(column, { box, nameInput });
    }
    return controlsByColumn.get(column);
  }

  function applyTicks() {
    for (const { box, nameInput } of rows) nameInput.disabled = !box.checked;
    rows[0]?.box.setCustomValidity(ticked().length > 0 ? "" : "Tick at least one series.");
  }

  function tickAllButton(text, checked) {
    function onclick() {
      for (const { box } of rows) box.checked = checked;
      applyTicks();
      afterChange();
    }
    return h("button.link", { type: "button", onclick }, text);
  }

  function draw(series) {
    for (const { box } of rows) box.setCustomValidity("");
    rows = series.filter((each) => !each.problem).map((each) => ({ ...each, ...controlsOf(each) }));
    applyTicks();
    const refusals = series.filter((each) => each.problem).map((each) => `${each.column}: ${each.problem}`);
    const asItIs = (content) => content ?? NONE;
    const columns = [
      ["Column", asItIs],
      ["Name", asItIs],
      ["From", asItIs],
      ["To", asItIs],
      ["Values", wholeNumber],
    ];
    return [
      h(".row", h("h3", "Which to load"), tickAllButton("Tick all", true), tickAllButton("Tick none", false)),
      h(".choices", bareTable("Series in the file", columns, rows.map(seriesRow))),
      refusals.length > 0 && h(".note", h("p", "These columns cannot be loaded:"), list(refusals)),
    ];
  }

  async function upload(file, options) {
    const series = ticked().map(({ nameInput, column }) => `${nameInput.value}:${column.replace(/\s+/g, " ")}`);
    const answer = await send("POST", "/series", file, { ...options, invalid: null, series: new Set(series) });
    return answer.series;
  }

  return { draw, names: () => ticked().map(({ nameInput }) => nameInput.value), upload };
}

function seriesRow({ box, nameInput, column, first_date: firstDate, last_date: lastDate, values }) {
  return [h("label.choice", box, column), nameInput, firstDate, lastDate, values];
}
