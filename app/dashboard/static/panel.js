// Parts of a view that poll the service, and are drawn again only when their answers change.

import { Problem } from "./api.js";
import { fill, h, list } from "./dom.js";
import { capital } from "./format.js";

const panels = new Set();
const ADVICE = {
  no_data: () => ["Send it ratings: ", h("a", { href: "#/start" }, "load a file"), "."],
  before_first_period: () => "Choose a later date, or send more ratings.",
  no_active_version: () => "You can do that under Versions.",
  unknown_portfolio: () => h("a", { href: "#/" }, "Back to the overview."),
  unknown_model: () => h("a", { href: "#/" }, "Back to the overview."),
  forbidden_scope: () => "Forget this key, and enter one with more rights.",
};

/** `retried` says that the page asks again by itself. */
export function failure(problem, retried = false) {
  if (!(problem instanceof Problem)) throw problem;
  const rows = problem.errors.slice(1, 10).filter((each) => each.row).map((each) => `line ${each.row}: ${each.message}`);
  const again = retried ? "This page tries again by itself." : "Try again in a moment.";
  const advice = problem.passing ? `${problem.status === 429 ? "" : "Check that it is running. "}${again}` : ADVICE[problem.code]?.();
  return h(".note.bad", { role: "alert" }, h("p", `${capital(problem.message)}. `, advice), rows.length > 0 && list(rows));
}

/** `load` gives a list of answers and settings, and `draw` takes them. */
export function panel(load, draw) {
  const element = h(".stack", h("p.loading", { role: "status" }, "Loading…"));
  const own = { element, away: false };
  let [shown, latest, waiting] = [null, 0, false];
  own.refresh = async (asked) => {
    if (waiting && !asked) return;
    const turn = ++latest;
    waiting = true;
    element.ariaBusy = Boolean(asked && shown);
    const found = await load().catch((problem) => problem);
    if (turn !== latest) return;
    waiting = element.ariaBusy = false;
    own.away = Boolean(found.passing);
    if (found instanceof Error) {
      // Through an outage the last figures stay, under the page's banner.
      if (!(found.passing && shown) && element.problem !== found.message) fill(element, failure(found, true));
      if (!found.passing) shown = null;
      element.problem = found.message;
    } else if (shown?.length !== found.length || found.some((each, n) => each !== shown[n])) {
      [shown, element.problem] = [found, null];
      keepingPlace(element, () => fill(element, draw(...found)));
    }
  };
  panels.add(own);
  own.refresh();
  return element;
}

/** Open sections, scrolling and the focus survive a redraw. */
function keepingPlace(element, redraw) {
  const all = (selector) => [...element.querySelectorAll(selector)];
  const focusable = "a, button, input, select, summary, [tabindex]";
  const [open, scrolled] = [all("details").map((each) => each.open), all(".scroll").map((each) => each.scrollTop)];
  const focused = all(focusable).indexOf(document.activeElement);
  redraw();
  all("details").forEach((each, n) => (each.open = open[n] ?? each.open));
  all(".scroll").forEach((each, n) => (each.scrollTop = scrolled[n] ?? 0));
  all(focusable)[focused]?.focus({ preventScroll: true });
}

/** `asked` means that the user changed a setting, so an answer on its way is out of date. */
export function refresh(asked = false) {
  for (const own of panels) own.element.isConnected ? own.refresh(asked) : panels.delete(own);
}

export const isAway = () => [...panels].some((own) => own.away);

/** A listener that runs `work` once at a time, and shows in `place` why it failed. */
export const action = (place, work) => async (event) => {
  event.preventDefault();
  const button = event.submitter ?? event.currentTarget;
  button.disabled = true;
  fill(place, h("p.soft", { role: "status" }, "Working…"));
  try {
    await work();
    fill(place);
    refresh(true);
  } catch (problem) {
    fill(place, failure(problem));
  } finally {
    button.disabled = false;
  }
};
