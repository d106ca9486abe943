// The choice between figures that were walked forward and the version's own.

import { field, h, select } from "../common/dom.js";
import { bindSetting, setting } from "../common/route.js";

/** The source that a setting names, or else the first. Each is an object with a `name` and a `title`. */
export function chosenSource(sources, settingName) {
  return sources.find(({ name }) => name === setting(settingName)) ?? sources[0];
}

/** A control that chooses among the sources. A single one is only named. */
export function sourceField(label, sources, settingName) {
  if (sources.length === 1) return h("h3", sources[0].title);
  const choices = sources.map(({ name, title }) => [name, title]);
  return field(label, select(choices, chosenSource(sources, settingName).name, bindSetting(settingName)));
}

/** The title of the validation's figures, which says whether the version was fitted on its years. */
export function validationTitle({ version, years }) {
  const samples = new Set(years.map(({ sample }) => sample));
  const [only] = samples.size === 1 ? samples : [];
  if (only === "unknown") return `Version ${version}, not fitted here`;
  if (only === "out") return `Version ${version}, out of sample`;
  return `Version ${version}, ${samples.has("out") ? "partly in sample" : "in sample"}`;
}
