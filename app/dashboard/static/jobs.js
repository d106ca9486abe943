// A job's progress, or why it ended without a result.

import { send } from "./api.js";
import { h } from "./dom.js";
import { capital } from "./format.js";
import { action } from "./panel.js";

export const isUnfinished = (job) => job.status === "queued" || job.status === "running";

export function progress(job) {
  if (job.status === "failed") return h("p.note.bad", { role: "alert" }, `${capital(job.error)}. Change the settings and try again.`);
  if (job.status === "cancelled") return h("p.note", "It was cancelled. You can start it again.");
  if (!isUnfinished(job)) return null;
  const outcome = h("div");
  const text = job.status === "queued" ? ["Waiting for a worker. If this lasts, start one with ", h("code", "creditcycle worker"), "."] : `Fitting: ${Math.round(100 * job.progress)}%`;
  return [
    h("progress", { value: job.status === "running" && job.progress, max: 1, "aria-label": "Progress" }),
    h(".row.apart", h("p.soft", text), h("button", { type: "button", onclick: action(outcome, () => send("DELETE", `/jobs/${job.id}`)) }, "Cancel")),
    outcome,
  ];
}
