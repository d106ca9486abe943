// The tab Evidence: how a version's forecasts did beside the baselines, and beside the defaults that came.
//
// Figures are of two kinds. A backtest's are walked forward: each forecast comes from a fit on earlier data alone.
// The version's own are mostly in sample. Every card says which it shows.

import { get, modelPath, portfolioPath } from "../common/api.js";
import { card } from "../common/dom.js";
import { panel } from "../common/panel.js";
import { setting } from "../common/route.js";
import { backtestCard } from "./backtest.js";
import { documentsCard } from "./documents.js";
import { drawLights } from "./lights.js";
import { realisedDrawer } from "./realised.js";

/** The Evidence tab of a model. */
export function evidenceTab(modelRef) {
  const path = modelPath(modelRef);
  let loading = null;

  /** The active version, or the latest while none is. */
  async function loadVersion() {
    const versions = await get(`${path}/versions`, { limit: 10000 });
    return versions.items.find((version) => version.active) ?? versions.items.at(-1);
  }

  async function loadAll() {
    const version = await loadVersion();
    const jobs = await get(`${portfolioPath(modelRef.portfolio)}/jobs`, { kind: "backtest", limit: 20 });
    const validation = await get(`${path}/validation`, { version: version.version });
    const jobId = validation.backtest.job ?? validation.backtest.other?.job;
    const job = jobId ? await get(`/jobs/${jobId}`) : null;
    return { version, validation, job, jobs };
  }

  /** The validation is a heavy request, so cards that ask at the same time share one. */
  function loadEvidence() {
    loading ??= loadAll().finally(() => {
      loading = null;
    });
    return loading;
  }

  /** A panel that draws the version, its validation and its own backtest, and again when a named setting changes. */
  function evidencePanel(settingNames, draw) {
    async function load() {
      const { version, validation, job } = await loadEvidence();
      return [version, validation, job, ...settingNames.map((name) => setting(name))];
    }
    return panel(load, (version, validation, job) => {
      const { label } = validation.backtest;
      return draw(version, validation, label ? { job, scores: job.result.models[label] } : null);
    });
  }

  return [
    backtestCard(modelRef, loadEvidence),
    card("Served against realised default rates", evidencePanel(["rates"], realisedDrawer())),
    card("Were the PDs high enough?", evidencePanel(["tests", "year"], drawLights)),
    documentsCard(modelRef, loadEvidence),
  ];
}
