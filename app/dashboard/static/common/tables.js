// Tables, each with a button that downloads it.

import { fill, h } from "./dom.js";
import { csvFile, saveFile } from "./downloads.js";
import { NONE } from "./format.js";

/**
 * A table. Each column is [title, format], or [title] for text. Rows hold raw values, which are what the CSV gets.
 * A format takes the value and its row, and gives text or an element.
 *
 * - `about` is the answer that the figures are from. Its `version` and `as_of` go into the download's name.
 * - `total` is a last row, which is set off from the others.
 * - `loadDownload` gives the download's titles and rows, where they are more than the table shows.
 */
export function table(name, columns, rows, { about, total, loadDownload } = {}) {
  async function download({ currentTarget: button }) {
    const titles = columns.map(([title]) => title);
    const allRows = loadDownload ? await loadDownload() : [titles, ...rows, total].filter(Boolean);
    saveFile(csvFile(allRows), { button, name, extension: "csv", about });
  }
  const buttonAttributes = { type: "button", onclick: download, "aria-label": `Download CSV: ${name}` };
  return [bareTable(name, columns, rows, total), h("p", h("button.link", buttonAttributes, "Download CSV"))];
}

/** A table without a download. */
export function bareTable(name, columns, rows, total) {
  const titleCells = columns.map(([title, format]) => h(format ? "th" : "th.text", { scope: "col" }, title));
  const bodyRows = rows.map((row) => tableRow(row, columns));
  const foot = total && h("tfoot", tableRow(total, columns));
  const grid = h("table", h("thead", h("tr", titleCells)), h("tbody", bodyRows), foot);
  return h(".scroll", { tabindex: 0, role: "group", "aria-label": name }, grid);
}

/** A chart's numbers, for keyboards, screen readers and spreadsheets. The table is built only when it is opened. */
export function foldedTable(name, columns, rows, options) {
  const body = h(".stack");
  function build() {
    if (!body.hasChildNodes()) fill(body, table(name, columns, rows, options));
  }
  return h("details", { ontoggle: build }, h("summary", "Show as a table"), body);
}

function tableRow(values, columns) {
  const cells = values.map((value, index) => {
    const [, format] = columns[index];
    const content = format ? format(value, values) : `${value ?? NONE}`;
    if (index === 0) return h("th", { scope: "row" }, content);
    return h(format ? "td" : "td.text", content);
  });
  return h("tr", cells);
}
