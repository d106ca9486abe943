// What all charts share.

import { h } from "./dom.js";

export const COLOURS = {
  blue: "#0072b2",
  orange: "#d55e00",
  green: "#009e73",
  grey: "#7c8796",
  pale: "#b9c2ce",
  ink: "#1b2430",
};
export const AXIS = {
  gridcolor: "#edf0f4",
  zerolinecolor: "#cfd5de",
  automargin: true,
  ticklabelstandoff: 4,
  fixedrange: true,
};
/** Each is darker than the one before, so the order holds in grey and for colour-blind readers. */
const CALM_TO_WORST = ["#fbf5e4", "#f3c969", "#e5812f", "#b3361b", "#4d1020"];
/** A line needs a darker start than an area, to show on white. */
const FIRST_LINE_POSITION = 0.28;
const MAX_GRADE_LABEL = 14;
const PLOTLY_CONFIG = { responsive: true, displayModeBar: false, showTips: false };

/** Whether the screen is as narrow as a phone's. */
export function isNarrow() {
  return innerWidth < 600;
}

/** Text that is safe in a chart, where plotly reads a little HTML in every label. */
export function escapeLabel(text) {
  return `${text}`.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A grade's name, short and safe enough for an axis or a legend. */
export function gradeLabel(grade) {
  return escapeLabel(grade.slice(0, MAX_GRADE_LABEL));
}

/** The colour of a line for one of `count` ordered things, from the lightest for rank 0, the best or calmest. */
export function rankColour(rank, count) {
  return rampColour(FIRST_LINE_POSITION + ((1 - FIRST_LINE_POSITION) * rank) / Math.max(count - 1, 1));
}

/** The same for an area. Of only two, the worse is not quite the darkest, which would be too heavy. */
export function rankShade(rank, count) {
  return rampColour(rank / Math.max(count - 0.6, 1));
}

function rampColour(position) {
  const scaled = position * (CALM_TO_WORST.length - 1);
  const step = Math.min(Math.floor(scaled), CALM_TO_WORST.length - 2);
  const channel = (colour, start) => Number.parseInt(colour.slice(start, start + 2), 16);
  const mixed = [1, 3, 5].map((start) => {
    const from = channel(CALM_TO_WORST[step], start);
    const to = channel(CALM_TO_WORST[step + 1], start);
    return Math.round(from + (scaled - step) * (to - from));
  });
  return `rgb(${mixed.join(",")})`;
}

/** A logarithmic axis that spans some probabilities, with powers of ten marked as percentages. */
export function logPercentAxis(probabilities) {
  const positive = probabilities.filter((probability) => probability > 0);
  const lowest = Math.max(Math.min(...positive, 0.1), 1e-6);
  const highest = Math.max(...positive, 1e-6);
  const powers = [0, 1, 2, 3, 4, 5, 6, 7];
  return {
    ...AXIS,
    type: "log",
    range: [Math.log10(lowest) - 0.25, Math.log10(highest) + 0.2],
    tickvals: powers.map((power) => 10 ** -power),
    ticktext: powers.map((power) => `${(100 / 10 ** power).toFixed(Math.max(power - 2, 0))}%`),
  };
}

/** An element with `plot(traces, layout)`. Plotting again updates it in place, and keeps the reader's zoom. */
export function chart(description) {
  const element = h(".chart", { role: "img", "aria-label": description });
  element.plot = (traces, layout) => {
    element.style.height = `${layout.height}px`;
    const fullLayout = {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: COLOURS.ink },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      margin: { l: 8, r: 8, t: 8, b: 8 },
      uirevision: "kept",
      hoverlabel: { namelength: -1 },
      ...layout,
    };
    // plotly writes into the layout that it is given, such as an axis's type, so it gets a copy of what charts share.
    loadPlotly().then(
      () => window.Plotly.react(element, traces, structuredClone(fullLayout), { ...PLOTLY_CONFIG }),
      () => {
        element.textContent = "The chart library did not load. Reload the page, or open the table below.";
      },
    );
  };
  return element;
}

let plotlyLoading = null;

/** Load plotly for the first chart. After a failure, the next chart tries again. */
function loadPlotly() {
  plotlyLoading ??= new Promise((resolve, reject) => {
    if (window.Plotly) return resolve();
    const onerror = () => {
      plotlyLoading = null;
      reject();
    };
    document.head.append(h("script", { src: "dashboard/plotly.min.js", onload: resolve, onerror }));
  });
  return plotlyLoading;
}
