// The Data view: drop a file of any kind, and see the series and the uploads that the service holds.

import { card, fill, h } from "../common/dom.js";
import { dropZone } from "../common/files.js";
import { fileForm } from "./form.js";
import { seriesList } from "./stored.js";
import { uploadList } from "./uploads.js";

/** The view that loads files, lists what was loaded, and undoes it. */
export function startView() {
  const fileArea = h(".stack");
  const confirmationArea = h(".stack");
  let form = null;

  function chooseFile([file]) {
    // A file that was mended and dropped again keeps its options.
    if (form?.fileName !== file.name) form = fileForm(file, confirmLoading);
    fill(confirmationArea);
    fill(fileArea, form.element);
    form.read(file);
  }

  function confirmLoading(message, file) {
    // The user may have dropped the next file while this one was loading.
    if (form?.fileName === file.name) {
      form = null;
      fill(fileArea);
    }
    const confirmation = h(".note.good.stack", { role: "status", tabindex: -1 }, message);
    fill(confirmationArea, confirmation);
    confirmation.focus();
  }

  return h(
    ".stack",
    { "data-owner": "creditcycle" },
    h("h1", "Data"),
    card("Load a file", dropZone("Drop a file here", chooseFile), fileAdvice()),
    confirmationArea,
    fileArea,
    card("Series", seriesList()),
    card("Uploads", uploadList()),
  );
}

function fileAdvice() {
  return h(
    "p.soft",
    "Ratings (",
    h("code", "obligor, date, rating"),
    "), counts (",
    h("code", "period, from, to, count"),
    "), an index, macro data, a scenario or a loan tape, as CSV, Excel, JSON or Parquet. ",
    "Other usual names of columns do too. Nothing is stored until you load it.",
  );
}
