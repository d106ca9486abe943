// What the cards of this tab need to know of the model, and what they all say about an answer.

import { get, modelPath } from "../common/api.js";
import { h } from "../common/dom.js";

/** The model's state, which has its warnings and the levers that it takes. */
export function loadState(modelRef, asOf) {
  return get(`${modelPath(modelRef)}/state`, { as_of: asOf });
}

/** What a POST's answer depends on, beside its question: it is asked again after new data or another version. */
export function revisionOf(state) {
  return `${state.version} ${state.known_at}`;
}

/** Whether the model takes any macro series from a scenario file. A file has too few values to give a volatility. */
export function followsSeries(state) {
  const covariates = Object.keys(state.lever_shares).filter((lever) => lever.startsWith("covariates."));
  return covariates.some((lever) => !lever.startsWith("covariates.volatility of "));
}

/** A line that says where an answer's figures come from. */
export function sourceLine(answer) {
  const { version, as_of: asOf, ratings_through: through, start, provisional, stale, in_sample: inSample } = answer;
  const hasRatings = answer.warnings.every(({ code }) => code !== "no_ratings");
  const index = asOf > through ? ` and the index through ${asOf}` : "";
  const seen = hasRatings ? `, which has seen ratings through ${through}${index}` : "";
  return h(
    "p.soft",
    `From version ${version}${seen}. The forecast starts on ${start}.`,
    provisional && !stale && " It is provisional, until the period's ratings are complete.",
    inSample && " The version was fitted on later data too, so this is in sample.",
  );
}
