// The card that hands over a version's report and its workbook.

import { getBlob, modelPath } from "../common/api.js";
import { card, h } from "../common/dom.js";
import { saveFile } from "../common/downloads.js";
import { action } from "../common/panel.js";

const DOCUMENTS = [
  { title: "Download the report", name: "report", format: "html" },
  { title: "Download the workbook", name: "workbook", format: "xlsx" },
];
const DOCUMENTS_NOTE =
  "The report is one HTML file that prints. It opens with what is weak, and holds this page's figures and further " +
  "tests. The workbook has the same for Excel. Each can take a minute to write.";

/** The buttons of the documents. They fetch the file, since a link could not send the API key. */
export function documentsCard(modelRef, loadEvidence) {
  const outcome = h("div");

  function downloadButton({ title, name, format }) {
    const button = h("button", { type: "button", onclick: action(outcome, download) }, title);
    async function download() {
      const { validation } = await loadEvidence();
      const blob = await getBlob(`${modelPath(modelRef)}/report`, { version: validation.version, format });
      saveFile(blob, { button, name, extension: format, about: validation });
    }
    return button;
  }

  const buttons = h(".row", DOCUMENTS.map(downloadButton));
  return card("For the validators", h("p.soft", DOCUMENTS_NOTE), buttons, outcome);
}
