// Parts of a view that poll the service, and are drawn again only when their answers change.

import { areSame, Problem } from "./api.js";
import { fill, h, list } from "./dom.js";
import { capitalise } from "./format.js";

const FOCUSABLE = "a, button, input, select, summary, [tabindex]";
const ADVICE_BY_CODE = {
  no_data: () => ["Send it ratings: ", h("a", { href: "#/start" }, "load a file"), "."],
  before_first_period: () => "Choose a later date, or send more ratings.",
  no_active_version: () => "You can do that under Versions.",
  unknown_portfolio: () => h("a", { href: "#/" }, "Back to the overview."),
  unknown_model: () => h("a", { href: "#/" }, "Back to the overview."),
  forbidden_scope: () => "Forget this key, and enter one with more rights.",
};
const panels = new Set();

/**
 * An element that keeps itself fresh. `load` gives a list of answers and settings, and `draw` takes them as its
 * arguments. It is called again only when one of them is no longer the same object or value.
 */
export function panel(load, draw) {
  const created = new Panel(load, draw);
  panels.add(created);
  created.refresh({ byUser: false });
  return created.element;
}

/** A panel of controls or remarks. It is empty while it loads or fails, since the figures beside it say so. */
export function quietPanel(load, draw) {
  const element = panel(
    () => load().catch(() => []),
    (...values) => values.length > 0 && draw(...values),
  );
  return fill(element);
}

/** Refresh every panel on the page. `byUser` says that the user changed something, so answers on their way are old. */
export function refreshPanels({ byUser = false } = {}) {
  for (const each of panels) {
    if (each.element.isConnected) each.refresh({ byUser });
    else panels.delete(each);
  }
}

/** Whether some panel's last request found the service away. */
export function isServiceAway() {
  return [...panels].some((each) => each.isServiceAway);
}

class Panel {
  element = h(".stack", h("p.loading", { role: "status" }, "Loading…"));
  isServiceAway = false;
  #load;
  #draw;
  #shownValues = null;
  #shownFailure = null;
  #latestRequest = 0;
  #isLoading = false;

  constructor(load, draw) {
    this.#load = load;
    this.#draw = draw;
  }

  async refresh({ byUser }) {
    if (this.#isLoading && !byUser) return;
    this.#latestRequest += 1;
    const request = this.#latestRequest;
    this.#isLoading = true;
    this.element.ariaBusy = byUser && this.#shownValues !== null;
    const result = await this.#load().catch((problem) => problem);
    if (request !== this.#latestRequest) return;
    this.#isLoading = false;
    this.element.ariaBusy = false;
    this.isServiceAway = Boolean(result.isTransient);
    if (result instanceof Error) this.#showFailure(result, byUser);
    else this.#showValues(result);
  }

  #showFailure(problem, byUser) {
    // Through an outage the last figures stay, under the page's banner, unless they may be of other settings.
    const keepsFigures = problem.isTransient && !byUser && this.#shownValues !== null;
    if (keepsFigures) return;
    if (problem.message !== this.#shownFailure) fill(this.element, failureNote(problem, { retries: true }));
    this.#shownValues = null;
    this.#shownFailure = problem.message;
  }

  #showValues(values) {
    if (areSame(this.#shownValues, values)) return;
    this.#shownValues = values;
    this.#shownFailure = null;
    keepingPlace(this.element, () => fill(this.element, this.#draw(...values)));
  }
}

/** Redraw an element so that its open sections, its scrolling and the focus survive. */
function keepingPlace(element, redraw) {
  const all = (selector) => [...element.querySelectorAll(selector)];
  const wasOpen = all("details").map((details) => details.open);
  const scrollTops = all(".scroll").map((region) => region.scrollTop);
  const focusIndex = all(FOCUSABLE).indexOf(document.activeElement);
  redraw();
  for (const [index, details] of all("details").entries()) details.open = wasOpen[index] ?? details.open;
  for (const [index, region] of all(".scroll").entries()) region.scrollTop = scrollTops[index] ?? 0;
  all(FOCUSABLE)[focusIndex]?.focus({ preventScroll: true });
}

/** An alert that says what went wrong, and what to do. `retries` says that the page asks again by itself. */
export function failureNote(problem, { retries = false } = {}) {
  if (!(problem instanceof Problem)) throw problem;
  const furtherErrors = problem.errors.slice(1, 10); // The message holds the first.
  const lines = furtherErrors.filter((error) => error.row).map((error) => `line ${error.row}: ${error.message}`);
  const message = h("p", `${capitalise(problem.message)}. `, advice(problem, retries));
  return h(".note.bad", { role: "alert" }, message, lines.length > 0 && list(lines));
}

function advice(problem, retries) {
  if (!problem.isTransient) return ADVICE_BY_CODE[problem.code]?.();
  const retry = retries ? "This page tries again by itself." : "Try again in a moment.";
  return problem.status === 429 ? retry : `Check that it is running. ${retry}`;
}

/** A listener that runs `work` with its button disabled, and shows in the element `outcome` why it failed. */
export function action(outcome, work) {
  return async (event) => {
    event.preventDefault();
    const button = event.submitter ?? event.currentTarget;
    button.disabled = true;
    fill(outcome, h("p.soft", { role: "status" }, "Working…"));
    try {
      await work();
      fill(outcome);
      refreshPanels({ byUser: true });
    } catch (problem) {
      fill(outcome, failureNote(problem));
    } finally {
      button.disabled = false;
    }
  };
}
