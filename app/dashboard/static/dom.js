// Build elements. Text is only ever appended as text, so nothing that a user named can become markup.

import { NONE } from "./format.js";

/**
 * An element, from a tag with classes, optional attributes, and children: h("p.soft", { title: "…" }, "Text").
 * The tag is div unless one is given. Attributes named on… are listeners, and false and null ones are left out.
 */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Replace an element's children. Lists are flattened and blanks left out, so a child can be `condition && child`. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** A framed section, with a heading unless `title` is null. */
export function card(title, ...children) {
  return h("section.card", title && h("h2", title), children);
}

/** A control with its label. */
export function field(label, control) {
  return h("label", label, control);
}

/** A highlighted paragraph. */
export function note(...children) {
  return h("p.note", children);
}

/** A bulleted list of texts. */
export function list(texts) {
  const items = texts.map((text) => h("li", text));
  return h("ul", items);
}

/** A drop-down list. Each choice is [value, text], or a value that is its own text. */
export function select(choices, selectedValue, attributes = {}) {
  const options = choices.map((choice) => {
    const [value, text] = Array.isArray(choice) ? choice : [choice, choice];
    return h("option", { value, selected: `${value}` === `${selectedValue}` }, text);
  });
  return h("select", attributes, options);
}

/** A model's warnings, folded under their count; null if there are none. */
export function warningList(warnings) {
  if (warnings.length === 0) return null;
  const noun = warnings.length === 1 ? "warning" : "warnings";
  const messages = warnings.map((warning) => warning.message);
  return h("details", h("summary", `${warnings.length} ${noun} about this model`), list(messages));
}

/**
 * A table with a button that downloads it. Each column is [title, format], or [title] for text.
 * Rows hold raw values, which are what the CSV gets. `loadAllRows` is for a table that shows only some.
 */
export function table(name, columns, rows, loadAllRows = async () => rows) {
  const titleCells = columns.map(([title, format]) => h(format ? "th" : "th.text", { scope: "col" }, title));
  const bodyRows = rows.map((row) => tableRow(row, columns));
  const grid = h("table", h("thead", h("tr", titleCells)), h("tbody", bodyRows));
  async function download() {
    const titles = columns.map(([title]) => title);
    downloadCsv(name, [titles, ...(await loadAllRows())]);
  }
  const buttonAttributes = { type: "button", onclick: download, "aria-label": `Download CSV: ${name}` };
  return [
    h(".scroll", { tabindex: 0, role: "region", "aria-label": name }, grid),
    h("p", h("button.link", buttonAttributes, "Download CSV")),
  ];
}

/** A chart's numbers, for keyboards, screen readers and spreadsheets. The table is built only when it is opened. */
export function foldedTable(name, columns, rows) {
  const body = h(".stack");
  function build() {
    if (!body.hasChildNodes()) fill(body, table(name, columns, rows));
  }
  return h("details", { ontoggle: build }, h("summary", "Show as a table"), body);
}

function tableRow(values, columns) {
  const cells = values.map((value, index) => {
    const [, format] = columns[index];
    const content = format ? format(value) : `${value ?? NONE}`;
    if (index === 0) return h("th", { scope: "row" }, content);
    return h(format ? "td" : "td.text", content);
  });
  return h("tr", cells);
}

function downloadCsv(name, rows) {
  const lines = rows.map((row) => row.map(csvCell).join(","));
  const file = new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" });
  const href = URL.createObjectURL(file);
  const stem = name.toLowerCase().replace(/\W+/g, "-");
  h("a", { href, download: `${stem}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  // As in the service's own CSV, an apostrophe keeps a spreadsheet from running text as a formula.
  const inert = value.replace(/^(?='*\s*[-=+@])/, "'");
  return `"${inert.replaceAll('"', '""')}"`;
}
