// The card of the backtest: whose settings it had, how it did, and the form that runs the version's own.

import { portfolioPath, send } from "../common/api.js";
import { card, field, h, note } from "../common/dom.js";
import { counted, timestamp } from "../common/format.js";
import { isUnfinished, jobProgress } from "../common/jobs.js";
import { action, panel, quietPanel } from "../common/panel.js";
import { bareTable } from "../common/tables.js";
import { warningList } from "../common/warnings.js";
import { drawScores } from "./scores.js";

const DIFFERENCE_COLUMNS = [["Setting"], ["In the backtest"], ["In this version"]];
const BACKTEST_NOTE =
  "A backtest refits this version's family and options every year, on what was known then, " +
  "and scores the forecasts that followed. It can take minutes.";

/** The backtest against the baselines. `loadEvidence` gives the version, its validation, their job and recent jobs. */
export function backtestCard(modelRef, loadEvidence) {
  const outcome = h("div");
  let startInput; // It is built once, so that a redraw keeps what the user typed.

  async function loadResult() {
    const { version, validation, job } = await loadEvidence();
    return [version, validation, job];
  }

  async function loadForm() {
    const { validation, jobs } = await loadEvidence();
    return [validation, jobs];
  }

  function drawForm({ backtest: { request, reason } }, jobs) {
    if (!request) return h("p.soft", `No backtest can be run for it: ${reason}.`);
    const [label] = Object.keys(request.models);
    const latest = jobs.items.find((job) => Object.hasOwn(job.request.models, label));
    if (latest && isUnfinished(latest)) return [h("h3", "A backtest is running"), jobProgress(latest)];
    startInput ??= h("input", { type: "date", required: true, value: request.start });
    const route = `${portfolioPath(modelRef.portfolio)}/backtests`;
    const submit = action(outcome, () => send("POST", route, { ...request, start: startInput.value }));
    const button = h("button.primary", "Run a backtest");
    return [
      latest && jobProgress(latest),
      h("form.row", { onsubmit: submit }, field("Forecast from", startInput), button),
      h("p.soft", BACKTEST_NOTE),
      outcome,
    ];
  }

  return card("Backtest against the baselines", panel(loadResult, drawResult), quietPanel(loadForm, drawForm));
}

function drawResult(version, { backtest }, job) {
  if (!job) {
    return note(
      `Version ${version.version} has not been backtested, so nothing shows that it beats a simple baseline.`,
    );
  }
  const label = backtest.label ?? backtest.other.label;
  const subject = backtest.other ? "Those other settings" : "These settings";
  const about = backtest.other ? { as_of: job.request.end } : { version: version.version, as_of: job.request.end };
  const scores = [
    drawScores(job, label, { subject, about, isOwn: !backtest.other }),
    planLine(job),
    refitWarnings(job.result.models[label].refits),
  ];
  if (!backtest.other) return [cautions(version, backtest, job), scores];
  const summary = h("summary", "Show the backtest of those other settings");
  return [otherSettingsNote(version, backtest), h("details", summary, h(".stack", scores))];
}

function otherSettingsNote({ version }, { other }) {
  const rows = other.differences.map(({ setting, backtest, version: own }) => [
    setting,
    written(backtest),
    written(own),
  ]);
  const how = rows.length > 0 ? "had other settings" : "fitted parameters of its own";
  return [
    note(
      h("strong", `Version ${version} has not been backtested. `),
      `The last backtest under this model's name ${how}, so it is no evidence on this version.`,
    ),
    rows.length > 0 && bareTable("How the settings differ", DIFFERENCE_COLUMNS, rows),
  ];
}

function written(value) {
  if (value == null) return "none";
  if (typeof value !== "object") return `${value}`;
  return JSON.stringify(value, (_, part) => part ?? undefined);
}

function cautions({ fit }, { outdated }, { request, result }) {
  const [firstFit] = Object.values(result.models)[0].refits;
  const beginsLater = fit.from.slice(0, "YYYY".length) > firstFit.from.slice(0, "YYYY".length);
  return [
    outdated && note(`This backtest ends on ${request.end}, a year or more before the ratings do. Run it again.`),
    beginsLater && note(`The backtest's fits use all earlier ratings, whereas this version's begins on ${fit.from}.`),
  ];
}

function planLine({ request, result, finished_at: finishedAt }) {
  return h(
    "p.soft",
    `Walked forward: ${counted(result.periods, request.period)} from ${request.start} to ${request.end}, `,
    `each forecast from earlier data alone, with a new fit each ${request.refit}. `,
    request.day && `Each forecast saw the data up to day ${request.day} of the month before. `,
    `It was run on ${timestamp(finishedAt)}.`,
  );
}

function refitWarnings(refits) {
  const failed = refits.filter(({ converged }) => !converged).length;
  const latestByCode = new Map(refits.flatMap(({ warnings }) => warnings.map((each) => [each.code, each])));
  const warnings = [...latestByCode.values()].map(({ code, message }) => {
    const count = refits.filter((refit) => refit.warnings.some((each) => each.code === code)).length;
    return { code, message: `${count} of the backtest's ${counted(refits.length, "fit")} warned of this: ${message}` };
  });
  return [
    failed > 0 && note(`Of the backtest's ${counted(refits.length, "fit")}, ${failed} did not converge.`),
    warningList(warnings),
  ];
}
