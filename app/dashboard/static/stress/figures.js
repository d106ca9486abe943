// How this tab shows its forecasts and its amounts.

import { COLOURS, rankColour } from "../common/charts.js";
import { NONE } from "../common/format.js";
import { sum } from "../common/numbers.js";

const SYMBOLS = ["diamond", "square", "triangle-up", "cross", "x", "star"];

export const BASE_STYLE = { name: "Base forecast", colour: COLOURS.blue, symbol: "circle", dash: "solid" };
export const WEIGHTED_STYLE = { name: "Weighted", colour: COLOURS.ink, symbol: "circle-open", dash: "dash" };

/** The name, colour and symbol of each scenario of an answer. The higher its PDs, the darker it is. */
export function scenarioStyles({ scenarios }) {
  const severities = scenarios.map(({ cumulative }) => sum(Object.values(cumulative).flat()));
  return scenarios.map(({ name }, position) => {
    const milder = severities.filter((severity) => severity < severities[position]).length;
    // The ramp's last step is left out, since it is too like the weighted line's ink.
    const colour = scenarios.length === 1 ? COLOURS.orange : rankColour(milder, scenarios.length + 1);
    return { name, colour, symbol: SYMBOLS[position % SYMBOLS.length], dash: "solid" };
  });
}

/** A format for amounts of a book, with decimals only if the book is small, as one in millions is. */
export function amountsOf(exposure) {
  const decimals = exposure < 100_000 ? 2 : 0;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (amount) => (amount == null ? NONE : amount.toLocaleString("en", digits));
}
