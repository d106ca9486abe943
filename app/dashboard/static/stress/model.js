// What the cards of this tab need to know of the model, and what they all say about an answer.

import { get, modelPath, portfolioPath } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { panel } from "../common/panel.js";
import { warningList } from "../common/warnings.js";

/** The model's state, which has its warnings and the levers that it takes. */
export function loadState(modelRef, asOf) {
  return get(`${modelPath(modelRef)}/state`, { as_of: asOf });
}

/** The outlook, for the obligors of each grade. It is null for a portfolio without ratings. */
export async function loadOutlook(modelRef, state, asOf) {
  const portfolio = await get(portfolioPath(modelRef.portfolio));
  if (!portfolio.through || state.warnings.some(({ code }) => code === "no_ratings")) return null;
  try {
    return await get(`${modelPath(modelRef)}/outlook`, { as_of: asOf });
  } catch (problem) {
    if (problem.code === "no_data") return null;
    throw problem;
  }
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

/** A panel of controls or remarks. It is empty while it loads or fails, since the figures beside it say so. */
export function quietPanel(load, draw) {
  const element = panel(
    () => load().catch(() => []),
    (...values) => values.length > 0 && draw(...values),
  );
  return fill(element);
}

/** An answer's warnings, without those of the answers that stand `above` it on the page. */
export function newWarnings(answer, above, shownElsewhere = []) {
  const said = above.filter(Boolean).flatMap(({ warnings }) => warnings.map(({ message }) => message));
  const unsaid = answer.warnings.filter(({ message }) => !said.includes(message));
  return warningList(unsaid, shownElsewhere);
}

/** A line that says where an answer's figures come from. */
export function sourceLine(answer) {
  const { version, as_of: asOf, ratings_through: through, start, provisional, in_sample: inSample } = answer;
  const hasRatings = answer.warnings.every(({ code }) => code !== "no_ratings");
  const index = asOf > through ? ` and the index through ${asOf}` : "";
  const seen = hasRatings ? `, which has seen ratings through ${through}${index}` : "";
  return h(
    "p.soft",
    `From version ${version}${seen}. The forecast starts on ${start}.`,
    provisional && " It is provisional, until the period's ratings are complete.",
    inSample && " The version was fitted on later data too, so this is in sample.",
  );
}
