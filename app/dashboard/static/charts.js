// What all charts share.

import { h } from "./dom.js";

export const COLOURS = { blue: "#0072b2", orange: "#d55e00", green: "#009e73", grey: "#7c8796", pale: "#b9c2ce", ink: "#1b2430" };
export const COOL_TO_WARM = [[0, "#4f9fd1"], [0.25, "#a8d1ec"], [0.5, "#f4f4f2"], [0.75, "#f6c983"], [1, "#e8843c"]];
export const AXIS = { gridcolor: "#edf0f4", zerolinecolor: "#cfd5de", automargin: true, ticklabelstandoff: 4, fixedrange: true };
export const isNarrow = () => innerWidth < 600;

/** plotly reads a little HTML in every label. */
export const label = (text) => `${text}`.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** The n-th of some ordered things, from blue for the best to dark orange for the worst. */
export function ranked(n, count) {
  const shades = ["#08508a", "#2f88c5", "#7fbde4", "#c3d9e8", "#f4d08a", "#eba23f", "#d55e00", "#7a2800"];
  return count <= 3 ? [shades[1], shades[4], shades[6]][n && n + 3 - count] : shades[Math.round((7 * n) / (count - 1))];
}

/** Powers of ten, as percentages. */
export function logPercent(values) {
  const positive = values.filter((value) => value > 0);
  const [low, high] = [Math.max(Math.min(...positive, 0.1), 1e-6), Math.max(...positive, 1e-6)].map(Math.log10);
  const powers = [0, 1, 2, 3, 4, 5, 6, 7];
  const ticks = { tickvals: powers.map((n) => 10 ** -n), ticktext: powers.map((n) => `${(100 / 10 ** n).toFixed(Math.max(n - 2, 0))}%`) };
  return { ...AXIS, ...ticks, type: "log", range: [low - 0.25, high + 0.2] };
}

let library;
const loaded = () =>
  (library ??= new Promise((resolve, reject) => {
    if (window.Plotly) return resolve();
    const failed = () => reject((library = undefined));
    document.head.append(h("script", { src: "/dashboard/plotly.min.js", onload: resolve, onerror: failed }));
  }));

/** An element with `plot(traces, layout)`. Plotting again updates it in place, and keeps the reader's zoom. */
export function chart(description) {
  const element = h(".chart", { role: "img", "aria-label": description });
  element.plot = (traces, layout) => {
    element.style.height = `${layout.height}px`;
    const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: COLOURS.ink };
    const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
    const common = { font, legend, margin: { l: 8, r: 8, t: 8, b: 8 }, uirevision: "kept", hoverlabel: { namelength: -1 } };
    loaded().then(
      () => Plotly.react(element, traces, { ...common, ...layout }, { responsive: true, displayModeBar: false, showTips: false }),
      () => (element.textContent = "The chart library did not load. Reload the page, or open the table below."),
    );
  };
  return element;
}
