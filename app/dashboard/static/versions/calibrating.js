// Fit a model to a portfolio, follow the job, and go to the result.

import { get, getPages, itemsOf, modelPath, portfolioPath, send } from "../common/api.js";
import { card, field, h, select } from "../common/dom.js";
import { ID_ATTRIBUTES, idFromFile } from "../common/files.js";
import { isUnfinished, jobProgress } from "../common/jobs.js";
import { action, panel } from "../common/panel.js";
import { address, changeSettings, setting } from "../common/route.js";

const ADVICE =
  "auto tries several families on the later part of your history, and pools those that forecast it best. " +
  "A stock index often leads the cycle.";

/** The view that calibrates a model: a form, and then its job's progress. */
export function calibrationView(portfolio) {
  const form = calibrationForm(portfolio);

  async function load() {
    await get(portfolioPath(portfolio)); // An unknown portfolio shows as this panel's failure.
    const jobId = setting("job");
    return [jobId ? await get(`/jobs/${encodeURIComponent(jobId)}`) : null];
  }

  function draw(job) {
    form.hidden = job !== null && isUnfinished(job);
    if (job === null) return null;
    if (job.status === "succeeded") {
      const tab = job.result.active ? "cycle" : "versions";
      location.replace(address(["models", portfolio, job.result.model, tab]));
    }
    return jobProgress(job);
  }

  return h(".narrow.stack", h("h1", `Calibrate a model of ${portfolio}`), card(null, form, panel(load, draw)));
}

function calibrationForm(portfolio) {
  const nameInput = h("input", { ...ID_ATTRIBUTES, value: setting("model", "cycle") });
  const familySelect = select([["auto", "auto (recommended)"]]);
  const seriesSelect = select([["", "none"]]);
  const closesInput = h("input", { type: "file" });
  const indexFields = [field("Market index", seriesSelect), field("Or a file of its closes", closesInput)];
  const outcome = h("div");
  let familiesWithIndex = ["auto"];
  const takesIndex = () => familiesWithIndex.includes(familySelect.value);

  function toggleIndexFields() {
    for (const indexField of indexFields) indexField.hidden = !takesIndex();
  }

  function addChoices([families, seriesPages]) {
    for (const { id } of families.items) {
      if (id !== "auto") familySelect.append(h("option", { value: id, selected: id === setting("family") }, id));
    }
    for (const { id } of itemsOf(seriesPages)) seriesSelect.append(h("option", { value: id }, id));
    familiesWithIndex = families.items.filter((family) => family.options.properties.index).map((family) => family.id);
    toggleIndexFields();
  }

  /** The id of the chosen index, if any. A file of closes is uploaded first. */
  async function prepareIndex() {
    if (!takesIndex()) return null;
    const [closes] = closesInput.files;
    if (!closes) return seriesSelect.value;
    const series = idFromFile(closes);
    await send("POST", `/series/${series}/ticks`, closes, { kind: "index" });
    return series;
  }

  async function submit() {
    const index = await prepareIndex();
    const path = `${modelPath({ portfolio, model: nameInput.value })}/calibrations`;
    const job = await send("POST", path, { family: familySelect.value, options: index ? { index } : {} });
    changeSettings({ job: job.id, model: nameInput.value, family: familySelect.value }, { replace: true });
  }

  familySelect.addEventListener("change", toggleIndexFields);
  // A failure is ignored here, since the panel below the form says what is wrong.
  Promise.all([get("/families"), getPages("/series")]).then(addChoices, () => {});
  return h(
    "form.stack",
    { onsubmit: action(outcome, submit) },
    h("p.soft", ADVICE),
    h(".fields", field("Model name", nameInput), field("Family", familySelect), indexFields),
    h("p", h("button.primary", "Calibrate")),
    outcome,
  );
}
