// A job's progress, or why it ended without a result.

import { send } from "./api.js";
import { h, note } from "./dom.js";
import { capitalise } from "./format.js";
import { action } from "./panel.js";

/** Whether a job is queued or running. */
export function isUnfinished(job) {
  return job.status === "queued" || job.status === "running";
}

/** A job's progress bar with a button to cancel it, or why it ended; null once it has succeeded. */
export function jobProgress(job) {
  if (job.status === "failed") {
    return h("p.note.bad", { role: "alert" }, `${capitalise(job.error)}. Change the settings and try again.`);
  }
  if (job.status === "cancelled") return note("It was cancelled. You can start it again.");
  if (!isUnfinished(job)) return null;
  const outcome = h("div");
  const cancel = action(outcome, () => send("DELETE", `/jobs/${job.id}`));
  const progress = job.status === "running" ? job.progress : null;
  return [
    h("progress", { value: progress, max: 1, "aria-label": "Progress" }),
    h(".row.apart", h("p.soft", statusText(job)), h("button", { type: "button", onclick: cancel }, "Cancel")),
    outcome,
  ];
}

function statusText(job) {
  if (job.status === "running") return `Fitting: ${Math.round(100 * job.progress)}%`;
  return ["Waiting for a worker. If this lasts, start one with ", h("code", "creditcycle worker"), "."];
}
