// The requests about the held files. They are heavy, so they go one after another, in the order of their cards.
//
// A run is an object with the model's `state` and `outlook`, and an answer for each step so far. It ends early with a
// `stop`, which has the `step` that could not be done, and either the service's `problem` or a `reason` of this page.

import { areSame, modelPath, repeatedPost } from "../common/api.js";
import { h } from "../common/dom.js";
import { heldFiles } from "../common/files.js";
import { obligorCount } from "../common/grades.js";
import { loadOutlook } from "../common/outlooks.js";
import { panel } from "../common/panel.js";
import { setting } from "../common/route.js";
import { followsSeries, loadState, revisionOf } from "./model.js";
import {
  asShares,
  chosenWeights,
  givenOptions,
  LOAN_SETTINGS,
  SCENARIO_READING_SETTINGS,
  TAPE_READING_SETTINGS,
} from "./options.js";
import { chosenHorizon } from "./pds.js";
import { stopNote } from "./stops.js";

const STEPS = ["scenarios", "provisions", "projection", "distribution"];
const RUN_FIELDS = ["state", "outlook", ...STEPS];
const ROUTES = { scenarios: "scenarios", provisions: "losses", projection: "projections", distribution: "losses" };

/** An object whose `runUpTo(step)` gives a run. A step is sent again only when its question or the model changes. */
export function requestsFor(modelRef) {
  const posts = Object.fromEntries(STEPS.map((step) => [step, formPost(`${modelPath(modelRef)}/${ROUTES[step]}`)]));

  async function runUpTo(lastStep) {
    const address = location.hash;
    const files = { scenarios: [...heldFiles.scenarios], tape: heldFiles.tape };
    const hasSameFiles = () => files.tape === heldFiles.tape && areSame(files.scenarios, heldFiles.scenarios);
    const isWanted = () => location.hash === address && hasSameFiles();
    const run = { state: await loadState(modelRef, setting("as_of")) };
    for (const step of STEPS.slice(0, STEPS.indexOf(lastStep) + 1)) {
      if (!isNeeded(step, files)) continue;
      if (step === "projection") run.outlook = await loadOutlook(modelRef, { as_of: datesOf(run).as_of });
      const reason = reasonToStop(step, run, files);
      if (reason) return { ...run, stop: { step, reason } };
      try {
        run[step] = await posts[step](partsOf(step, run, files), revisionOf(run.state), isWanted);
      } catch (problem) {
        return { ...run, stop: { step, problem } };
      }
    }
    run.outlook ??= await loadOutlook(modelRef, { as_of: datesOf(run).as_of });
    return run;
  }

  return { modelRef, runUpTo };
}

/** A panel that draws the run up to one step, or says why there is none. `settingsOf(run)` lists what else it shows. */
export function stepPanel({ modelRef, runUpTo }, step, draw, settingsOf = () => []) {
  async function load() {
    const run = await runUpTo(step);
    if (run.stop) return [run.stop.step, run.stop.problem ?? run.stop.reason];
    // A panel compares a list of values, so the run is taken apart here and put together again to be drawn.
    return [null, null, ...RUN_FIELDS.map((name) => run[name]), ...settingsOf(run)];
  }
  return panel(load, (stoppedAt, cause, ...values) => {
    if (!stoppedAt) return draw(Object.fromEntries(RUN_FIELDS.map((name, position) => [name, values[position]])));
    if (stoppedAt === step) return stopNote(step, cause, modelRef);
    return h("p.soft", "This waits until the problem above is mended.");
  });
}

/** Whether the user wants the distribution of the model's own forecast, although there are scenarios. */
export function isUnconditional() {
  return setting("losses_under") === "base";
}

function isNeeded(step, files) {
  if (step === "scenarios") return files.scenarios.length > 0;
  return step === "projection" || Boolean(files.tape);
}

function reasonToStop(step, { state, outlook, scenarios }, files) {
  if (step === "scenarios") return followsSeries(state) ? null : "no_series";
  if (scenarios && !asShares(chosenWeights(scenarios.scenarios))) return "weights";
  if (step === "projection" && !files.tape && obligorCount(outlook) === 0) return "no_book";
  return null;
}

/** The reporting date is the user's, or the one that the scenarios began from. The model sees no data after it. */
function datesOf({ state, scenarios }) {
  const asOf = setting("as_of");
  const start = setting("start") || (asOf ? "" : scenarios?.start);
  return { start, as_of: start && start < state.as_of ? start : asOf };
}

/** The parts of a step's form, as pairs of a name and a file or a value. */
function partsOf(step, run, files) {
  const dates = Object.entries(datesOf(run)).filter(([, date]) => date);
  const scenarioFiles = files.scenarios.map((file) => ["scenarios", file]);
  const scenarios = scenarioFiles.length > 0 ? [...scenarioFiles, ...givenOptions(SCENARIO_READING_SETTINGS)] : [];
  if (step === "scenarios") {
    return [...scenarios, ...dates, ["from_eve", true], ["horizons", chosenHorizon("scenario_horizon")]];
  }
  const weighted = run.scenarios ? [...scenarios, weightsPart(run.scenarios)] : [];
  const tape = files.tape ? [["file", files.tape], ...givenOptions([...LOAN_SETTINGS, ...TAPE_READING_SETTINGS])] : [];
  const book = [...tape, ...dates];
  if (step === "provisions") return [...book, ...weighted, ["detail", false], ["distribution", false]];
  if (step === "projection") return [...book, ...weighted, ["step", run.state.period === "year" ? "1y" : "1q"]];
  return [...book, ...(isUnconditional() ? [] : weighted), ["detail", false]];
}

function weightsPart({ scenarios }) {
  const shares = asShares(chosenWeights(scenarios));
  return ["weights", shares.map((share) => share.toFixed(8)).join(",")];
}

/**
 * A function that POSTs a form, unless it has just sent the same. It first waits for the answer to the last one, and
 * then sends nothing that is no longer wanted, so quick changes of the settings cost two requests and not one each.
 */
function formPost(path) {
  const post = repeatedPost(path);
  let lastAnswered = null;
  return async (parts, revision, isWanted) => {
    await lastAnswered;
    if (!isWanted()) throw new Error("The settings have changed."); // Panels drop the results of old settings.
    const form = new FormData();
    for (const [name, value] of parts) form.append(name, value);
    const answer = post(form, {}, [revision, ...parts.flat()]);
    lastAnswered = answer.catch(() => null);
    return answer;
  };
}
