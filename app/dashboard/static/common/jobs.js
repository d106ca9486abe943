// A job's progress, or why it ended without a result.

import { send } from "./api.js";
import { h, note } from "./dom.js";
import { capitalise } from "./format.js";
import { action } from "./panel.js";

const SECOND_MS = 1000;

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
  if (job.status === "running") {
    return [
      h("strong", job.stage ?? "Starting"),
      ` · ${Math.round(100 * job.progress)}% · `,
      stopwatch(job.started_at),
    ];
  }
  return ["Waiting for a worker. If this lasts, start one with ", h("code", "creditcycle worker"), "."];
}

/** The time since a moment. It counts on by itself, since a job's answer may stay the same for long. */
function stopwatch(since) {
  const element = h("span", elapsed(since));
  const timer = setInterval(() => {
    if (element.isConnected) element.textContent = elapsed(since);
    else clearInterval(timer);
  }, SECOND_MS);
  return element;
}

function elapsed(since) {
  const seconds = Math.max(Math.floor((Date.now() - Date.parse(since)) / SECOND_MS), 0);
  if (seconds < 60) return `${seconds}\u00a0s so far`;
  return `${Math.floor(seconds / 60)}\u00a0min ${seconds % 60}\u00a0s so far`;
}
