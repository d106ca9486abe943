// The card that takes scenario files and a loan tape, names those in use, and holds their settings.

import { card, field, fill, h } from "../common/dom.js";
import { dropZone, heldFiles } from "../common/files.js";
import { quietPanel } from "../common/panel.js";
import { bindDate, setting } from "../common/route.js";
import { followsSeries, loadState } from "./model.js";
import { givenOptions, LOAN_SETTINGS, SCENARIO_READING_SETTINGS, TAPE_READING_SETTINGS } from "./options.js";

const SCENARIOS_HINT = "A row for each period and a column for each macro series, as supervisors publish them.";
const NO_SERIES_HINT = "This model follows no macro series, so it takes no scenario file.";
const TAPE_HINT =
  "A row for each loan, with its grade or PD and its exposure. The service stores neither kind of file.";
const LOAN_HINT = "An LGD, a discount rate and a maturity that you give here are for the loans that have none.";

/** The files and their settings. `afterChange` is called when a file is added or removed. */
export function inputsCard(modelRef, afterChange) {
  const scenarioNames = h(".stack");
  const tapeName = h(".stack");
  const settings = h(".stack");
  const scenarioZone = dropZone("Drop scenario files", addScenarios, { multiple: true });
  const tapeZone = dropZone("Drop a loan tape", ([tape]) => hold({ tape }));

  /** A file takes the place of one with the same name, which it has presumably mended. */
  function addScenarios(files) {
    const kept = heldFiles.scenarios.filter((held) => files.every((file) => file.name !== held.name));
    hold({ scenarios: [...kept, ...files] });
  }

  function removeScenario(file) {
    hold({ scenarios: heldFiles.scenarios.filter((held) => held !== file) });
    scenarioZone.querySelector("input").focus();
  }

  function removeTape() {
    hold({ tape: null });
    tapeZone.querySelector("input").focus();
  }

  function hold(files) {
    Object.assign(heldFiles, files);
    showFiles();
    afterChange();
  }

  function showFiles() {
    const { scenarios, tape } = heldFiles;
    const scenarioLines = scenarios.map((file) => fileLine(file, removeScenario));
    fill(scenarioNames, scenarioLines);
    fill(tapeName, tape && fileLine(tape, removeTape));
    fill(settings, (tape || scenarios.length > 0) && settingFields(scenarios.length > 0, Boolean(tape)));
  }

  const scenariosHint = quietPanel(
    async () => [followsSeries(await loadState(modelRef, setting("as_of")))],
    (follows) => h("p.soft", follows ? SCENARIOS_HINT : NO_SERIES_HINT),
  );
  showFiles();
  const zones = h(
    ".tiles",
    h(".stack.files", scenarioZone, scenariosHint, scenarioNames),
    h(".stack.files", tapeZone, h("p.soft", TAPE_HINT), tapeName),
  );
  return card("Scenarios and loans", zones, settings);
}

function fileLine(file, remove) {
  const attributes = { type: "button", "aria-label": `Remove ${file.name}`, onclick: () => remove(file) };
  return h("p", h("strong", file.name), " ", h("button.link", attributes, "Remove"));
}

function settingFields(hasScenarios, hasTape) {
  const reading = [...(hasTape ? TAPE_READING_SETTINGS : []), ...(hasScenarios ? SCENARIO_READING_SETTINGS : [])];
  const readingFields = reading.map((each) => each.field());
  const date = h("input", bindDate("start"));
  const usualDate = hasScenarios ? "the eve of the scenarios" : "the last day of the model's data";
  return [
    h(".fields", field("Reporting date", date), hasTape && LOAN_SETTINGS.map((each) => each.field())),
    h("p.soft", `A blank reporting date is the as-of date, or else ${usualDate}. `, hasTape && LOAN_HINT),
    h(
      "details",
      { id: "reading", open: givenOptions(reading).length > 0 },
      h("summary", "Correct how the files are read"),
      h(".fields", readingFields),
    ),
  ];
}
