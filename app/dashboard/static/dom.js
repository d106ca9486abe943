// Build elements. Text is only ever appended as text, so nothing that a user named can become markup.

import { NONE } from "./format.js";

/** h("p.soft", {title: "…"}, children). Attributes named on… are listeners; false and null are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
      else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
    }
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const card = (title, ...children) => h("section.card", title && h("h2", title), children);
export const field = (label, control) => h("label", label, control);
export const note = (...children) => h("p.note", children);
export const list = (texts) => h("ul", texts.map((text) => h("li", text)));

export function select(choices, value, attributes = {}) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  return h("select", attributes, pairs.map(([key, text]) => h("option", { value: key, selected: `${key}` === `${value}` }, text)));
}

export function warnings(notices) {
  const title = `${notices.length} ${notices.length === 1 ? "warning" : "warnings"} about this model`;
  return notices.length > 0 && h("details", h("summary", title), list(notices.map((each) => each.message)));
}

/**
 * Columns are [title, format]; rows hold raw values, which are what the CSV gets.
 * `everything` fetches all rows of a table that shows only some.
 */
export function table(name, columns, rows, everything = async () => rows) {
  const alignment = (n) => (columns[n][1] ? "" : ".text");
  const cell = (value, n) => h(n ? `td${alignment(n)}` : "th", { scope: !n && "row" }, (columns[n][1] ?? plain)(value));
  const head = h("tr", columns.map(([title], n) => h(`th${alignment(n)}`, { scope: "col" }, title)));
  const save = async () => download(name, [columns.map(([title]) => title), ...(await everything())]);
  return [
    h(".scroll", { tabindex: 0, role: "region", "aria-label": name }, h("table", h("thead", head), h("tbody", rows.map((row) => h("tr", row.map(cell)))))),
    h("p", h("button.link", { type: "button", onclick: save, "aria-label": `Download CSV: ${name}` }, "Download CSV")),
  ];
}

/** A chart's numbers, for keyboards, screen readers and spreadsheets. A long table is built only when it is opened. */
export function asTable(name, columns, rows) {
  const body = h(".stack");
  const build = () => body.hasChildNodes() || fill(body, table(name, columns, rows));
  return h("details", { ontoggle: build }, h("summary", "Show as a table"), body);
}

const plain = (value) => (value == null ? NONE : `${value}`);

function download(name, rows) {
  // As in the service's own CSV, an apostrophe keeps a spreadsheet from running text as a formula.
  const quoted = (text) => `"${text.replace(/^(?='*\s*[-=+@])/, "'").replaceAll('"', '""')}"`;
  const text = rows.map((row) => row.map((cell) => (typeof cell === "string" ? quoted(cell) : (cell ?? ""))).join(",")).join("\r\n");
  const href = URL.createObjectURL(new Blob([`\ufeff${text}\r\n`], { type: "text/csv" }));
  h("a", { href, download: `${name.toLowerCase().replace(/\W+/g, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
