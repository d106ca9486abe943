// Draw the analysis that a report file holds.
//
// report.py joins this module and those that it imports into one script. So their top-level names must all differ.

import { comparison, sideOf } from "./common/comparison.js";
import { card, h } from "./common/dom.js";
import { warningList } from "./common/warnings.js";
import { heatMap } from "./cycle/matrix.js";
import { cycleSummary } from "./cycle/summary.js";
import { termStructure } from "./cycle/terms.js";
import { timeline } from "./cycle/timeline.js";

function drawReport(analysis) {
  const { family, period, fit } = analysis;
  const migrates = Boolean(analysis.point_in_time.matrix);
  const history = timeline();
  const byGrade = comparison();
  const terms = termStructure();
  const probabilities = heatMap();
  const ratios = heatMap();
  const fitted = `creditcycle fitted the family ${family} by ${period}, on ${fit.from} to ${fit.to}.`;
  const main = document.querySelector("main");
  main.append(
    h("p.soft", `As of ${analysis.as_of}${analysis.provisional ? ", provisionally" : ""}. ${fitted}`),
    card(null, cycleSummary(analysis), warningList(analysis.warnings, ["row_from_prior"])),
    card("The cycle over time", history),
    card("One-year PDs", byGrade),
    card("Cumulative PDs", terms),
  );
  history.show(analysis.history, { period, migrates, parameters: analysis.parameters, about: analysis });
  const sides = [sideOf("Point in time", analysis), sideOf("Through the cycle", analysis, "through_the_cycle")];
  byGrade.show("1y PDs", analysis, sides);
  terms.show(analysis, analysis.terms);
  if (migrates) {
    main.append(
      card("One-year transition matrix, in percent", probabilities),
      card("Its ratio to through the cycle", ratios),
    );
    probabilities.show(analysis, { asRatio: false });
    ratios.show(analysis, { asRatio: true });
  }
}

drawReport(JSON.parse(document.getElementById("analysis").textContent));
