// Fit a model to a portfolio, follow the job, and go to the result.

import { get, getPages, itemsOf, modelPath, portfolioPath, send } from "../common/api.js";
import { card, h } from "../common/dom.js";
import { isUnfinished, jobProgress } from "../common/jobs.js";
import { panel } from "../common/panel.js";
import { address, changeSettings, setting } from "../common/route.js";
import { calibrationForm } from "./form.js";
import { loadCalibrations, settingsOf } from "./settings.js";

const USUAL_NAME = "cycle";

/** The view that calibrates a model: a form, and then its job's progress. The setting `model` names one to refit. */
export function calibrationView(portfolio) {
  let context = null; // It is loaded once, so that the form is never drawn again under the user's hands.

  async function loadForm() {
    context ??= await loadContext(portfolio);
    return [context];
  }

  async function loadJob() {
    const jobId = setting("job");
    return [jobId ? await get(`/jobs/${encodeURIComponent(jobId)}`) : null];
  }

  function drawJob(job) {
    formPanel.hidden = job !== null && isUnfinished(job);
    if (job === null) return null;
    if (job.status === "succeeded") location.replace(resultAddress(portfolio, job.result));
    return jobProgress(job);
  }

  const formPanel = panel(loadForm, (loaded) => calibrationForm(loaded, (name, body) => start(portfolio, name, body)));
  const jobPanel = panel(loadJob, drawJob);
  const dataLink = h("a", { href: address(["start"]) }, "Load macro data");
  return h(
    ".narrow.stack",
    h("h1", `Calibrate a model of ${portfolio}`),
    card(null, formPanel, jobPanel),
    h("p.soft", "Do you mean to stress the model with scenario files? ", dataLink, " before you calibrate it."),
  );
}

/** What the form offers, and what it starts from: the model's active version, if there is such a model. */
async function loadContext(portfolio) {
  const [{ period }, families, seriesPages, modelPages, calibrations] = await Promise.all([
    get(portfolioPath(portfolio)),
    get("/families"),
    getPages("/series"),
    getPages(`${portfolioPath(portfolio)}/models`),
    loadCalibrations(portfolio),
  ]);
  const models = itemsOf(modelPages);
  const takenNames = models.map((model) => model.id);
  const source = models.find((model) => model.id === setting("model"));
  return {
    name: setting("model") || (takenNames.includes(USUAL_NAME) ? "" : USUAL_NAME),
    source,
    settings: source ? settingsOf(source, calibrations) : { family: setting("family", "auto"), options: {} },
    takenNames,
    families: families.items,
    series: itemsOf(seriesPages),
    countsPeriod: period,
    refitAddress: (model) => address(["calibrate", portfolio], { model }),
  };
}

async function start(portfolio, model, body) {
  const job = await send("POST", `${modelPath({ portfolio, model })}/calibrations`, body);
  changeSettings({ job: job.id, model }, { replace: true });
}

function resultAddress(portfolio, { model, version, active }) {
  if (active) return address(["models", portfolio, model, "cycle"]);
  return address(["models", portfolio, model, "versions"], { version });
}
