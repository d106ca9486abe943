// The tab Stress and provisions: what a model makes of scenario files and a loan tape, and of a lever. Nothing is stored.
//
// inputs.js takes the files and their settings, and requests.js asks the service about them, one request after another.
// scenarios.js, provisions.js, projection.js and distribution.js each draw one answer. what-if.js needs no file.

import { fill, h } from "../common/dom.js";
import { heldFiles } from "../common/files.js";
import { freshness } from "../common/freshness.js";
import { quietPanel } from "../common/panel.js";
import { setting } from "../common/route.js";
import { warningList } from "../common/warnings.js";
import { distributionCard } from "./distribution.js";
import { inputsCard } from "./inputs.js";
import { loadState } from "./model.js";
import { projectionCard } from "./projection.js";
import { provisionsCard } from "./provisions.js";
import { requestsFor } from "./requests.js";
import { scenariosCard } from "./scenarios.js";
import { whatIfCard } from "./what-if.js";

/** The Stress and provisions tab of a model. */
export function stressTab(modelRef) {
  const requests = requestsFor(modelRef);
  const results = h(".stack");

  /** The cards are built anew for other files, so that no figure of the old ones stays. */
  function showResults() {
    fill(results, resultCards(requests));
  }

  showResults();
  return [modelWarnings(modelRef), inputsCard(modelRef, showResults), results, whatIfCard(modelRef)];
}

function resultCards(requests) {
  const hasScenarios = heldFiles.scenarios.length > 0;
  const hasTape = Boolean(heldFiles.tape);
  return [
    hasScenarios && scenariosCard(requests),
    hasTape && provisionsCard(requests),
    (hasScenarios || hasTape) && projectionCard(requests),
    hasTape && distributionCard(requests, hasScenarios),
  ];
}

/** What holds for every figure of the tab is said once, above them all. */
function modelWarnings(modelRef) {
  return quietPanel(
    async () => [await loadState(modelRef, setting("as_of"))],
    (state) => {
      if (!state.stale) return warningList(state.warnings);
      return [freshness(state, modelRef, "what-if"), warningList(state.warnings, ["index_only"])];
    },
  );
}
