// A model's versions. One of them is shown in full, and can be activated after a look at its PDs.

import { get, getPages, itemsOf, modelPath } from "../common/api.js";
import { card, h } from "../common/dom.js";
import { dateOf, fixed, timestamp } from "../common/format.js";
import { panel } from "../common/panel.js";
import { address, changeSettings, setting } from "../common/route.js";
import { bareTable, table } from "../common/tables.js";
import { warningList } from "../common/warnings.js";
import { explanationSections } from "./parameters.js";
import { reviewCard } from "./review.js";
import { loadCalibrations, versionPairs } from "./settings.js";

/** The Versions tab of a model. It shows the chosen version, or else the active or the newest. */
export function versionsTab(modelRef) {
  async function load() {
    return [setting("version"), ...(await getPages(`${modelPath(modelRef)}/versions`))];
  }

  function draw(chosenNumber, ...pages) {
    const versions = itemsOf(pages).reverse();
    const active = versions.find((version) => version.active);
    const shown = versions.find(({ version }) => `${version}` === chosenNumber) ?? active ?? versions[0];
    return [
      versionsCard(modelRef, versions, shown),
      !shown.active && reviewCard(modelRef, shown, active),
      parametersCard(modelRef, shown),
      settingsCard(modelRef, shown),
    ];
  }

  return panel(load, draw);
}

function versionsCard({ portfolio, model }, versions, shown) {
  function chooser(number) {
    const onclick = () => changeSettings({ version: number });
    return h("button.link", { onclick, "aria-pressed": `${number === shown.version}` }, `Version ${number}`);
  }
  const columns = [
    ["Version", chooser],
    ["Status"],
    ["Family"],
    ["Made"],
    ["Fitted on"],
    ["Converged"],
    ["Log-likelihood", fixed(1)],
  ];
  const link = h("a.button", { href: address(["calibrate", portfolio], { model }) }, "Calibrate a new version");
  return card(null, h(".row.apart", h("h2", "Versions"), link), table("Versions", columns, versions.map(versionRow)));
}

function versionRow({ version, active, family, created_at: createdAt, fit }) {
  const cells = [version, active ? "active" : "", family, timestamp(createdAt)];
  if (!fit) return [...cells, "sent, not fitted", null, null];
  return [...cells, `${fit.from} to ${fit.to}`, fit.converged ? "yes" : "no", fit.log_likelihood];
}

function parametersCard(modelRef, { version, active }) {
  const load = async () => [await get(modelPath(modelRef), { version, explain: true })];
  function draw({ explanation, warnings, created_at: createdAt }) {
    const about = { version, as_of: dateOf(createdAt) };
    // The review of a version that is not active has its warnings already.
    return [active && warningList(warnings), explanationSections(explanation, about)];
  }
  return card(`Parameters of version ${version}`, panel(load, draw));
}

function settingsCard(modelRef, shown) {
  const load = async () => [await loadCalibrations(modelRef.portfolio)];
  const draw = (calibrations) =>
    h(".compact.wrapping", bareTable("Settings", [["Setting"], ["Value"]], versionPairs(shown, calibrations)));
  return card(`Settings of version ${shown.version}`, panel(load, draw));
}
