// Where the cycle stands, in a word and in three figures.

import { h, headline } from "../common/dom.js";
import { capitalise, counted, percent, times } from "../common/format.js";
import { obligorCount, portfolioPd } from "../common/grades.js";
import { ratio } from "../common/numbers.js";

/** The stress in a word, and the portfolio's PD. `earlier`, if there is one, is the outlook of some months before. */
export function cycleSummary(outlook, earlier) {
  const pd = portfolioPd(outlook);
  const ttcPd = portfolioPd(outlook, "through_the_cycle");
  const figures = headline([
    ["One-year PD", percent(pd)],
    ["Through the cycle", percent(ttcPd)],
    ["Ratio", times(ratio(pd, ttcPd))],
  ]);
  const basis = `The mean of ${counted(obligorCount(outlook), "live obligor")}.`;
  if (outlook.family === "ttc") return h(".standing", noCycleVerdict(), h(".stack", figures, h("p.soft", basis)));
  const trend = earlier && h("p.soft", describeTrend(outlook, earlier));
  return h(".standing", stressVerdict(outlook), h(".stack", figures, h("p.soft", basis), trend));
}

function noCycleVerdict() {
  const explanation = "This is the long-run average, to compare other models with.";
  return h(".stack.normal", h("p.verdict", "No cycle"), h("p", explanation));
}

function stressVerdict({ stress, level, point_in_time: pointInTime }) {
  const events = pointInTime.matrix ? "Downgrades and defaults" : "Defaults";
  return h(
    `.stack.${level}`,
    h("p.verdict", capitalise(level)),
    h("p", `${events} are expected ${describeStress(stress)}.`),
    stressGauge(stress),
  );
}

function describeStress(stress) {
  const excess = Math.abs(stress - 1);
  if (excess < 0.025) return "at their usual rate";
  if (stress >= 2) return `at ${stress.toFixed(1)} times their usual rate`;
  const direction = stress > 1 ? "above" : "below";
  return `${Math.round(100 * excess)}% ${direction} their usual rate`;
}

function stressGauge(stress) {
  const position = Math.min(Math.max(gaugePosition(stress), 0.01), 0.99);
  return h(
    "div",
    { "aria-hidden": "true" },
    h(".gauge", h("i", { style: `left:${100 * position}%` })),
    h(".ends", h("span", "benign"), h("span", "normal"), h("span", "severe")),
  );
}

/** The gauge runs from 0 to 1 in two logarithmic pieces. A stress of 1 is at 0.5, 1.25 at 0.661, and 2 at 0.83. */
function gaugePosition(stress) {
  if (stress < 1.25) return 0.5 + Math.log2(stress) / 2;
  return 0.661 + (0.169 * Math.log(stress / 1.25)) / Math.log(1.6);
}

function describeTrend(outlook, earlier) {
  const trend = trendWords(outlook.stress / earlier.stress);
  const earlierPd = percent(portfolioPd(earlier));
  return `${trend} on ${earlier.as_of}, when it was ${earlier.level} and the PD was ${earlierPd}.`;
}

function trendWords(stressRatio) {
  if (stressRatio > 1.05) return "↑ More stress than";
  if (stressRatio < 1 / 1.05) return "↓ Less stress than";
  return "→ About as much stress as";
}
