// Take a file from the user.

import { h } from "./dom.js";

/** The attributes of an input that takes an id. */
export const ID_ATTRIBUTES = {
  required: true,
  pattern: "[A-Za-z0-9._\\-]{1,64}",
  title: "1 to 64 letters, digits, dots, dashes or underscores",
};

/** An id for a portfolio or a series, made from a file's name. */
export function idFromFile(file) {
  const stem = file.name.replace(/\..*/, "");
  const slug = stem.replace(/[^\w-]+/g, "-").replace(/^-|-$/g, "");
  return slug.slice(0, 64) || "ratings";
}

/** An area on which to drop or choose a file, or several if `multiple`. `onFiles` gets a list that is not empty. */
export function dropZone(title, onFiles, { multiple = false } = {}) {
  const input = h("input", { type: "file", multiple, onchange: () => take(input.files) });
  const zone = h("label.drop", h("strong", title), input);
  function take(fileList) {
    const files = [...fileList].slice(0, multiple ? undefined : 1);
    input.value = ""; // So that the same file can be chosen again, once it has been mended.
    if (files.length > 0) onFiles(files);
  }
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    take(event.dataTransfer.files);
  });
  return zone;
}

/**
 * The scenario files and the loan tape that the user has dropped. The service stores neither, so they are held here
 * until the page is closed or reloaded. The Data view puts them here too, for Stress and provisions to use.
 */
export const heldFiles = { scenarios: [], tape: null };
