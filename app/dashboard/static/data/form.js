// One dropped file: what the service takes it for, how it was read, and the next step for that kind.
//
// A step is what differs between the kinds. It has:
//   element                 its controls
//   query()                 a promise of what it adds to the preview's query
//   show(preview)           takes each preview of its kind, or null once the file is of another
//   button, submit(…)       if it has something to do: the button's text, and the work, which gives a confirmation

import { Problem, queryString, send } from "../common/api.js";
import { card, field, fill, h, note, select } from "../common/dom.js";
import { capitalise } from "../common/format.js";
import { action, failureNote } from "../common/panel.js";
import { scenarioStep, tapeStep } from "./held.js";
import { readerOptions } from "./options.js";
import { ratingsStep } from "./ratings.js";
import { previewSummary, readingDetails } from "./reading.js";
import { seriesStep } from "./series.js";

const KINDS = [
  ["any", "whatever it looks like"],
  ["ratings", "ratings of obligors"],
  ["counts", "counts by period"],
  ["series", "series: index or macro"],
  ["scenarios", "scenarios"],
  ["tape", "a loan tape"],
];
/** These say what the file seems to be. No option would mend them. */
const OF_ANOTHER_KIND = ["published_table", "unknown_kind"];

/** The form for a file. `read(file)` previews it, and `onLoaded` gets a confirmation and the file. */
export function fileForm(firstFile, onLoaded) {
  const ratings = ratingsStep(firstFile, showPreview);
  const steps = {
    ratings,
    counts: ratings,
    series: seriesStep(firstFile),
    scenarios: scenarioStep(),
    tape: tapeStep(),
  };
  const allSteps = [...new Set(Object.values(steps))];
  const kindSelect = select(KINDS, "any", { onchange: chooseKind });
  const options = readerOptions(showPreview);
  const summaryArea = h(".stack", { "aria-live": "polite" });
  const readingArea = h(".stack");
  const button = h("button.primary");
  const buttonLine = h("p", button);
  const outcome = h(".stack");
  let file = firstFile;
  let preview = null;
  let latestRequest = 0;
  /** The list shows what the file was taken for. Only the user's own choice binds another file, or another sheet. */
  let chosenKind = "any";

  function chooseKind() {
    chosenKind = kindSelect.value;
    showPreview();
  }

  function showControls() {
    const step = steps[kindSelect.value];
    for (const each of allSteps) {
      each.element.hidden = each !== step;
      each.element.disabled = each !== step; // A hidden control must not hold up the form with its validation.
      if (each !== step) each.show(null);
    }
    options.showFor(kindSelect.value);
    buttonLine.hidden = !step?.button;
    button.textContent = step?.button ?? "";
  }

  async function requestPreview(kind, readerValues) {
    const step = kind === "any" ? ratings : steps[kind]; // Only ratings need more than the file to be read.
    return send("POST", "/files/preview", file, { kind, ...readerValues, ...(await step.query()) });
  }

  /** A preview under the very options that an upload would get. They depend on the kind, which may be a surprise. */
  async function settledPreview() {
    const sent = options.valuesFor(kindSelect.value);
    const answer = await requestPreview(chosenKind, sent);
    if (!(answer.kind in steps)) return answer;
    const needed = options.valuesFor(answer.kind);
    return queryString(needed) === queryString(sent) ? answer : requestPreview(answer.kind, needed);
  }

  async function showPreview() {
    latestRequest += 1;
    const request = latestRequest;
    showControls();
    button.disabled = true;
    fill(summaryArea, h("p.loading", "Reading the file…"));
    fill(readingArea);
    fill(outcome);
    const answer = await settledPreview().catch((problem) => problem);
    if (request !== latestRequest) return;
    if (answer instanceof Error) fill(summaryArea, failureNote(answer));
    else showAnswer(answer);
  }

  function showAnswer(answer) {
    preview = answer;
    kindSelect.value = preview.kind in steps ? preview.kind : chosenKind;
    showControls();
    steps[kindSelect.value]?.show(preview, file);
    button.disabled = Boolean(preview.problem);
    if (!preview.problem) {
      fill(summaryArea, previewSummary(preview));
      fill(readingArea, readingDetails(preview.reading));
    } else if (OF_ANOTHER_KIND.includes(preview.problem.code)) {
      fill(summaryArea, note(withCode(`${capitalise(preview.problem.detail)}.`)));
    } else {
      fill(summaryArea, failureNote(new Problem(422, preview.problem)));
      options.element.open = true;
    }
  }

  async function submit() {
    const submitted = file;
    const confirmation = await steps[preview.kind].submit(submitted, options.valuesFor(preview.kind), preview);
    if (confirmation) onLoaded(confirmation, submitted);
  }

  const element = h(
    "form",
    { onsubmit: action(outcome, submit) },
    card(
      file.name,
      h(".row", field("Read it as", kindSelect)),
      summaryArea,
      allSteps.map((step) => step.element),
      readingArea,
      options.element,
      buttonLine,
      outcome,
    ),
  );

  function read(chosen) {
    file = chosen;
    showPreview();
  }

  return { element, fileName: file.name, read };
}

/** A text in which whatever stands between backticks is set as code. */
function withCode(text) {
  return text.split("`").map((part, index) => (index % 2 === 1 ? h("code", part) : part));
}
