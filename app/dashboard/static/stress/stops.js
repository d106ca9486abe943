// Why a file gave no figures, and what the user can do about it.

import { Problem } from "../common/api.js";
import { h } from "../common/dom.js";
import { failureNote } from "../common/panel.js";
import { address } from "../common/route.js";
import { controlNamedIn } from "./options.js";

const REFUSED = 422;
const SCENARIOS_ADVICE =
  "A column is matched to a series by its name, or by the header that the series was loaded under. " +
  "Mend the file and drop it again, or remove it. Where the message asks for a start, set the reporting date above.";
const TAPE_ADVICE = "Give what is missing in the settings above, or mend the tape and drop it again. ";

/** What a card shows in place of its figures. The `cause` is the service's problem, or a reason of requests.js. */
export function stopNote(step, cause, modelRef) {
  if (cause === "no_series") return noSeriesNote(modelRef);
  if (cause === "weights") return h("p.soft", "This waits until the scenarios' weights sum to 100%.");
  if (cause === "no_book") return h("p.soft", "The portfolio has no obligors to project. Drop a loan tape.");
  if (!(cause instanceof Problem)) return h("p.loading", { role: "status" }, "Loading…");
  return [failureNote(cause, { retries: true }), cause.status === REFUSED && advice(step, cause)];
}

function noSeriesNote({ portfolio }) {
  return h(
    "p.note.bad",
    { role: "alert" },
    "This model follows no macro series, so a scenario file cannot move it. ",
    h("a", { href: address(["start"]) }, "Load the series' history"),
    ", and ",
    h("a", { href: address(["calibrate", portfolio]) }, "calibrate a model"),
    " with them as covariates. Or remove the scenario files, to work with the base forecast.",
  );
}

function advice(step, { message }) {
  if (step === "scenarios") return h("p.soft", SCENARIOS_ADVICE);
  if (step !== "provisions") return null;
  const button = h("button.link", { type: "button", onclick: openReadingSettings }, "Set columns and units");
  const label = controlNamedIn(message);
  return h("p.soft", TAPE_ADVICE, label && `This setting is under "${label}". `, button);
}

function openReadingSettings() {
  const section = document.querySelector("#reading");
  section.open = true;
  section.querySelector("input").focus();
}
