// How this tab shows its headline figures, its amounts and its forecasts.

import { COLOURS } from "../common/charts.js";
import { h } from "../common/dom.js";
import { NONE } from "../common/format.js";

const MILDEST_TO_WORST = ["#e3a23c", "#de8120", "#d55e00", "#a84300", "#7a2800"];
const SYMBOLS = ["diamond", "square", "triangle-up", "cross", "x", "star"];

export const BASE_STYLE = { name: "Base forecast", colour: COLOURS.blue, symbol: "circle", dash: "solid" };
export const WEIGHTED_STYLE = { name: "Weighted", colour: COLOURS.ink, symbol: "circle-open", dash: "dash" };

/** The name, colour and symbol of each scenario of an answer. The higher its PDs, the darker it is. */
export function scenarioStyles({ scenarios }) {
  const severities = scenarios.map(({ cumulative }) => sum(Object.values(cumulative).flat()));
  return scenarios.map(({ name }, position) => {
    const milder = severities.filter((severity) => severity < severities[position]).length;
    const place = scenarios.length === 1 ? 0.5 : milder / (scenarios.length - 1);
    const colour = MILDEST_TO_WORST[Math.round(place * (MILDEST_TO_WORST.length - 1))];
    return { name, colour, symbol: SYMBOLS[position % SYMBOLS.length], dash: "solid" };
  });
}

/** A row of large figures, from pairs of a title and a text. Blanks are left out. */
export function headline(pairs) {
  const figures = pairs.filter(Boolean).map(([title, text]) => h("div", h("dt", title), h("dd", text)));
  return h("dl.figures.headline", figures);
}

/** A format for amounts of a book, with decimals only if the book is small, as one in millions is. */
export function amountsOf(exposure) {
  const decimals = exposure < 100_000 ? 2 : 0;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (amount) => (amount == null ? NONE : amount.toLocaleString("en", digits));
}

/** An expected number of obligors: 1,204.5. */
export function expectedCount(count) {
  const decimals = count > 0 && count < 1 ? 2 : 1;
  return count.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** One number over another, or null where that has no meaning. */
export function ratio(numerator, denominator) {
  return denominator > 0 ? numerator / denominator : null;
}

export function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}
