// Hand the user a file, under a name that says whose it is and of when.

import { h } from "./dom.js";
import { dateOf } from "./format.js";

const OBJECT_URL_LIFE_MS = 60_000;

/**
 * Save a blob as, for example, book-auto-v3-one-year-pds-2024-03-31.csv.
 * The owner is the `data-owner` nearest to the `button`. The version and the date are those of the answer `about`.
 */
export function saveFile(blob, { button, name, extension, about }) {
  const owner = button.closest("[data-owner]")?.dataset.owner;
  const version = about?.version && `v${about.version}`;
  const date = about?.as_of ?? dateOf(new Date().toISOString());
  const words = [owner, version, name.toLowerCase(), date].filter(Boolean).join(" ");
  const href = URL.createObjectURL(blob);
  h("a", { href, download: `${words.replace(/[^\p{L}\p{N}_]+/gu, "-")}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), OBJECT_URL_LIFE_MS);
}

/** Rows of values as a CSV file that Excel opens rightly. */
export function csvFile(rows) {
  const lines = rows.map((row) => row.map(csvCell).join(","));
  return new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" });
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  // As in the service's own CSV, an apostrophe keeps a spreadsheet from running text as a formula.
  const inert = value.replace(/^(?='*\s*[-=+@])/, "'");
  return `"${inert.replaceAll('"', '""')}"`;
}
