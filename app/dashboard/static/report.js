// Draw the analysis that a report file holds.
//
// report.py joins this module and those that it imports into one script. So their top-level names must all differ.

import { card, h } from "./common/dom.js";
import { warningList } from "./common/warnings.js";
import { cycleSummary, heatMap, pdTable, termStructure } from "./cycle/figures.js";
import { timeline } from "./cycle/timeline.js";

function drawReport(analysis) {
  const { family, period, fit } = analysis;
  const migrates = Boolean(analysis.point_in_time.matrix);
  const history = timeline();
  const terms = termStructure();
  const probabilities = heatMap();
  const ratios = heatMap();
  const fitted = `creditcycle fitted the family ${family} by ${period}, on ${fit.from} to ${fit.to}.`;
  const main = document.querySelector("main");
  main.append(
    h("p.soft", `As of ${analysis.as_of}${analysis.provisional ? ", provisionally" : ""}. ${fitted}`),
    card(null, cycleSummary(analysis), warningList(analysis.warnings)),
    card("The cycle over time", history),
    h(
      ".columns",
      card("One-year PDs", pdTable(analysis)),
      card("Cumulative PDs", terms),
      migrates && card("One-year transition matrix, in percent", probabilities),
      migrates && card("Its ratio to through the cycle", ratios),
    ),
  );
  history.show(analysis.history, { period, migrates, parameters: analysis.parameters });
  terms.show(analysis.grades, analysis.terms);
  if (migrates) {
    probabilities.show(analysis, { asRatio: false });
    ratios.show(analysis, { asRatio: true });
  }
}

drawReport(JSON.parse(document.getElementById("analysis").textContent));
