// Fit a model to a portfolio, follow the job, and go to the result.

import { get, itemsOf, modelPath, pages, send } from "./api.js";
import { card, field, h, select } from "./dom.js";
import { isUnfinished, progress } from "./jobs.js";
import { action, panel } from "./panel.js";
import { address, set, setting } from "./route.js";
import { ID, idFrom } from "./start.js";

export function calibrating(portfolio) {
  const name = h("input", { ...ID, value: setting("model", "cycle") });
  const [family, series] = [select([["auto", "auto (recommended)"]]), select([["", "none"]])];
  const [file, outcome] = [h("input", { type: "file" }), h("div")];
  const index = [field("Market index", series), field("Or a file of its closes", file)];
  let followers = ["auto"];
  const follows = () => followers.includes(family.value);
  const adapt = () => index.forEach((each) => (each.hidden = !follows()));
  family.addEventListener("change", adapt);
  Promise.all([get("/families"), pages("/series")]).then(([families, stored]) => {
    const others = families.items.map((each) => each.id).filter((id) => id !== "auto");
    family.append(...others.map((id) => h("option", { value: id, selected: id === setting("family") }, id)));
    series.append(...itemsOf(stored).map(({ id }) => h("option", { value: id }, id)));
    followers = families.items.filter((each) => each.options.properties.index).map((each) => each.id);
    adapt();
  }, () => {}); // The panel below says what is wrong.

  const submit = async () => {
    const closes = follows() && file.files[0];
    const chosen = closes ? idFrom(closes) : follows() && series.value;
    if (closes) await send("POST", `/series/${chosen}/ticks`, closes, { kind: "index" });
    const job = await send("POST", `${modelPath({ portfolio, model: name.value })}/calibrations`, { family: family.value, options: chosen ? { index: chosen } : {} });
    set({ job: job.id, model: name.value, family: family.value }, false);
  };
  const form = h("form.stack", { onsubmit: action(outcome, submit) },
    h("p.soft", "auto tries several families on the later part of your history, and pools those that forecast it best. A stock index often leads the cycle."),
    h(".fields", field("Model name", name), field("Family", family), index),
    h("p", h("button.primary", "Calibrate")), outcome);
  const load = async () => (await get(modelPath({ portfolio })), [setting("job") && (await get(`/jobs/${encodeURIComponent(setting("job"))}`))]);
  const draw = (job) => {
    form.hidden = Boolean(job) && isUnfinished(job);
    if (job.status === "succeeded") location.replace(address(["models", portfolio, job.result.model, job.result.active ? "cycle" : "versions"]));
    return job && progress(job);
  };
  return h(".narrow.stack", h("h1", `Calibrate a model of ${portfolio}`), card(null, form, panel(load, draw)));
}
