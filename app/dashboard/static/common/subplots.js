// Charts one above the other, on one axis of time.
//
// Each subplot is { title, traces }. It may have `isShare` if its values are shares, an `axis` with more settings of
// its own axis, and `shapes` whose heights are on that axis.

import { AXIS, isNarrow } from "./charts.js";

const TIME_AXIS_HEIGHT = 30;

/** The traces and layout of subplots one above the other, all on one axis of time. */
export function stackSubplots(subplots, plotHeight = 125) {
  const headerHeight = isNarrow() ? 76 : 36;
  const stackHeight = subplots.length * (headerHeight + plotHeight);
  const layout = {
    height: stackHeight + TIME_AXIS_HEIGHT,
    margin: { l: 8, r: 8, t: 0, b: TIME_AXIS_HEIGHT },
    hovermode: "x unified",
    annotations: [],
    shapes: [],
    bargap: 0.1,
    showlegend: true,
    dragmode: isNarrow() ? false : "zoom",
    xaxis: { ...AXIS, type: "date", fixedrange: isNarrow(), anchor: "free", position: 0, hoverformat: "%Y-%m-%d" },
  };
  const traces = [];
  for (const [index, subplot] of subplots.entries()) {
    const suffix = index === 0 ? "" : index + 1; // plotly's axes are y, y2, y3, and so are its legends.
    const top = 1 - (index * (headerHeight + plotHeight) + headerHeight) / stackHeight;
    const bottom = Math.max(top - plotHeight / stackHeight, 0);
    layout[`yaxis${suffix}`] = subplotAxis(subplot, [bottom, top]);
    layout[`legend${suffix}`] = subplotLegend(top);
    layout.annotations.push(subplotTitle(subplot, top));
    for (const shape of subplot.shapes ?? []) layout.shapes.push({ ...shape, yref: `y${suffix}` });
    for (const trace of subplot.traces) {
      const defaults = trace.type === "bar" ? {} : { mode: "lines" };
      traces.push({ ...defaults, ...trace, yaxis: `y${suffix}`, legend: `legend${suffix}` });
    }
  }
  return { traces, layout };
}

function subplotAxis({ isShare, axis }, domain) {
  const format = isShare ? { tickformat: "~%", hoverformat: ".2%", rangemode: "tozero" } : { hoverformat: ".2f" };
  return { ...AXIS, ...format, nticks: 5, ...axis, domain };
}

function subplotLegend(top) {
  const side = isNarrow() ? { x: 0, xanchor: "left" } : { x: 1, xanchor: "right" };
  return {
    orientation: "h",
    ...side,
    y: top,
    yanchor: "bottom",
    traceorder: "normal",
    bgcolor: "rgba(0,0,0,0)",
    font: { size: 11 },
  };
}

/** On a narrow screen the legend, which may take two lines, lies below the title and not beside it. */
function subplotTitle({ title, traces }, top) {
  const hasLegend = traces.some((trace) => trace.showlegend !== false);
  const text = isNarrow() ? title.split(",")[0] : title;
  return {
    text: `<b>${text}</b>`,
    xref: "paper",
    yref: "paper",
    x: 0,
    y: top,
    xshift: isNarrow() ? -22 : 0,
    yshift: isNarrow() && hasLegend ? 46 : 4,
    xanchor: "left",
    yanchor: "bottom",
    showarrow: false,
  };
}
