// The form of a calibration. For a model that exists it holds every setting of the version that serves.

import { Problem, send } from "../common/api.js";
import { field, fill, h, note, select } from "../common/dom.js";
import { ID_ATTRIBUTES, idFromFile } from "../common/files.js";
import { action } from "../common/panel.js";

const ADVICE =
  "auto tries several families on the later part of your history, and pools those that forecast it best. " +
  "A stock index often leads the cycle.";
const MACRO_ADVICE = "A scenario file can move only a model that follows its series.";
const PERIODS = [["", "the usual one"], "day", "week", "month", "quarter", "year"];

/** The form for a `context`, as calibrating.js loads it. `start(name, body)` queues the job. */
export function calibrationForm(context, start) {
  const { source, settings, families } = context;
  const { index, covariates, ...otherOptions } = settings.options;
  const nameInput = h("input", { ...ID_ATTRIBUTES, value: context.name, readonly: Boolean(source) });
  const familyChoices = families.map(({ id }) => [id, id === "auto" ? "auto (recommended)" : id]);
  const familySelect = select(familyChoices, settings.family, { onchange: showFamily });
  const indexChoice = indexFields(context.series, index);
  const macroChoice = macroFields(context.series, covariates ?? []);
  const periodSelect = select(PERIODS, settings.period);
  const fromInput = h("input", { type: "date", value: settings.from });
  const toInput = h("input", { type: "date", value: settings.to });
  const drawsInput = h("input", { type: "number", min: 20, value: settings.parameter_draws });
  const optionsInput = h("textarea", { rows: 6, spellcheck: "false" });
  const remarks = h(".stack", { "aria-live": "polite" });
  const outcome = h("div");
  const takes = (option) => option in families.find(({ id }) => id === familySelect.value).options.properties;

  /** Another family has other options. Of the version's, it keeps those that it also takes, and says which not. */
  function showFamily() {
    indexChoice.element.hidden = !takes("index");
    macroChoice.element.hidden = !takes("covariates") || !macroChoice.hasChoices;
    const kept = Object.entries(refitOptions(otherOptions, source)).filter(([option]) => takes(option));
    optionsInput.value = JSON.stringify(Object.fromEntries(kept), null, 2);
    const dropped = Object.keys(settings.options).filter((option) => !takes(option) && settings.options[option]);
    fill(remarks, dropped.length > 0 && note(`${familySelect.value} does not take ${dropped.join(", ")}.`));
  }

  async function submit() {
    if (!source && context.takenNames.includes(nameInput.value)) {
      location.hash = context.refitAddress(nameInput.value);
      return;
    }
    const options = parsedOptions(optionsInput.value);
    const chosenIndex = takes("index") && (await indexChoice.prepare());
    if (chosenIndex) options.index = chosenIndex;
    if (takes("covariates") && macroChoice.chosen().length > 0) options.covariates = macroChoice.chosen();
    await start(nameInput.value, {
      family: familySelect.value,
      period: periodSelect.value || null,
      from: fromInput.value || null,
      to: toInput.value || null,
      parameter_draws: drawsInput.value ? Number(drawsInput.value) : null,
      options,
      activate: !source,
    });
  }

  showFamily();
  const moreSettings = h(
    ".stack",
    h(
      ".fields",
      !context.countsPeriod && field("Period", periodSelect),
      field("Fit from", fromInput),
      field("Fit to", toInput),
      field("Parameter draws, for intervals", drawsInput),
    ),
    field("Other options, as JSON", optionsInput),
  );
  return h(
    "form.stack",
    { onsubmit: action(outcome, submit) },
    source ? refitNotes(source, settings) : h("p.soft", ADVICE),
    h(".fields", field("Model name", nameInput), field("Family", familySelect)),
    indexChoice.element,
    macroChoice.element,
    remarks,
    h("details", { open: Boolean(source) }, h("summary", "More settings"), moreSettings),
    h("p", h("button.primary", "Calibrate")),
    outcome,
  );
}

function refitNotes({ id, version, active, fit }, { to }) {
  const promise = active ? `Version ${version} serves until you have compared the two and activate the new one.` : "";
  return [
    h("p", `These are the settings of version ${version} of ${id}. ${promise}`),
    !fit && note("Its parameters were sent, not fitted here. The new version rests on this portfolio's ratings alone."),
    to && note(`Its fit was told to end on ${to}. Clear "Fit to" to use later ratings too.`),
  ];
}

/** The service carries the active version's PD policy over by itself, and drops an overlay once it has run out. */
function refitOptions(options, source) {
  const { pd_policy: policy, ...others } = options;
  if (!policy || !source?.active) return options;
  const { overlay: _, ...lasting } = policy;
  return { ...others, pd_policy: lasting };
}

function parsedOptions(text) {
  let options;
  try {
    options = JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw new Problem(422, { code: "invalid_options", detail: `the other options are not JSON: ${error.message}` });
  }
  if (options?.constructor === Object) return options;
  throw new Problem(422, { code: "invalid_options", detail: 'the other options must look like {"regimes": 3}' });
}

/** The choice of a market index. `prepare()` gives its id, after it has uploaded any file of closes. */
function indexFields(series, chosen) {
  const couldBeIndex = ({ index, frequency }) => index || frequency === "day" || frequency === "week";
  const ids = series.filter(couldBeIndex).map((each) => each.id);
  const seriesSelect = select([["", "none"], ...new Set([...ids, chosen].filter(Boolean))], chosen);
  const closesInput = h("input", { type: "file" });
  async function prepare() {
    const [closes] = closesInput.files;
    if (!closes) return seriesSelect.value;
    const id = idFromFile(closes);
    await send("POST", `/series/${id}/ticks`, closes, { kind: "index" });
    return id;
  }
  const element = h(".row", field("Market index", seriesSelect), field("Or a file of its closes", closesInput));
  return { element, prepare };
}

/** A tick box for each macro series. `chosen()` gives the covariates, with all the settings of those that had any. */
function macroFields(series, covariates) {
  const others = series.filter(({ id, index }) => !index && !covariates.some((each) => each.series === id));
  const choices = [...covariates, ...others.map(({ id }) => ({ series: id }))];
  const boxes = choices.map((choice) => h("input", { type: "checkbox", checked: covariates.includes(choice) }));
  const labels = choices.map(({ series: id, transform }, position) =>
    h("label.choice", boxes[position], transform && transform !== "level" ? `${id}, ${transform}` : id),
  );
  return {
    element: h("fieldset", h("legend", "Macro series to follow"), h(".row", labels), h("p.soft", MACRO_ADVICE)),
    hasChoices: choices.length > 0,
    chosen: () => choices.filter((_, position) => boxes[position].checked),
  };
}
