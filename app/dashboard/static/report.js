// Draw the analysis that a report file holds.

import { card, h, warnings } from "./dom.js";
import { heatMap, pdTable, standing, termStructure } from "./figures.js";
import { timeline } from "./timeline.js";

const found = JSON.parse(document.getElementById("analysis").textContent);
const [past, chances, ratios, terms] = [timeline(), heatMap(), heatMap(), termStructure()];
const migrates = Boolean(found.point_in_time.matrix);
document.querySelector("main").append(
  h("p.soft", `As of ${found.as_of}. creditcycle fitted the family ${found.family} by ${found.period}, on ${found.fit.from} to ${found.fit.to}.`),
  card(null, standing(found), warnings(found.warnings)),
  card("The cycle over time", past),
  h(".columns",
    card("One-year PDs", pdTable(found)),
    card("Cumulative PDs", terms),
    migrates && [card("One-year transition matrix, in percent", chances), card("Its ratio to through the cycle", ratios)]),
);
past.show(found.history, found.period, migrates);
terms.show(found.grades, found.terms);
if (migrates) [chances, ratios].forEach((map, asRatio) => map.show(found, asRatio));
