// A model's versions, and the parameters of one.

import { itemsOf, modelPath, pages, send } from "./api.js";
import { card, field, h, select, table, warnings } from "./dom.js";
import { fixed, moment } from "./format.js";
import { action, panel } from "./panel.js";
import { address, bound, setting } from "./route.js";

const COLUMNS = [["Version"], ["Status"], ["Family"], ["Made"], ["Fitted on"], ["Converged"], ["Log-likelihood", fixed(1)]];
const digits = (value) => (typeof value === "number" ? `${Number(value.toPrecision(4))}` : `${value ?? "–"}`);

export function versions(place) {
  const outcome = h("div");
  const draw = (chosen, ...found) => {
    const all = itemsOf(found).reverse();
    const shown = all.find((each) => `${each.version}` === chosen) ?? all.find((each) => each.active) ?? all[0];
    const rows = all.map(({ version, active, family, created_at, fit }) => [
      version, active ? "active" : "", family, moment(created_at), fit ? `${fit.from} to ${fit.to}` : "sent, not fitted", fit && (fit.converged ? "yes" : "no"), fit?.log_likelihood,
    ]);
    const activate = action(outcome, () => send("PUT", `${modelPath(place)}/active`, { version: shown.version }));
    return [
      card(null,
        h(".row.apart", h("h2", "Versions"), h("a", { href: address(["calibrate", place.portfolio], { model: place.model, family: shown.family }) }, "Calibrate a new version")),
        shown.protected && h("p.soft", "This model is protected: only an admin key can activate a version."),
        table("Versions", COLUMNS, rows)),
      card("Parameters",
        h(".row", field("Version", select(all.map((each) => each.version), shown.version, bound("version"))), !shown.active && h("button", { onclick: activate }, "Make it the active one")),
        outcome, warnings(shown.warnings), parameters({ ...shown.parameters, options: shown.options }, shown.grades, "")),
    ];
  };
  return panel(async () => [setting("version"), ...(await pages(`${modelPath(place)}/versions`))], draw);
}

/** Single values and lists share one table, and each matrix has its own. */
function parameters(values, grades, prefix) {
  const [rows, parts] = [[], []];
  const add = (name, value) => {
    if (value == null || value.length === 0) return;
    if (!Array.isArray(value)) return typeof value === "object" ? Object.entries(value).forEach(([key, part]) => add(`${name}${name && "."}${key}`, part)) : rows.push([name, digits(value)]);
    if (value[0]?.parameters) {
      const member = ({ family, weight, options, parameters: own }) => h("details", h("summary", `${family}, with the weight ${digits(weight)}`), h(".stack", parameters({ ...own, options }, grades, `${family} `)));
      return parts.push(value.map(member));
    }
    if (value.every((each) => typeof each !== "object" || each === null)) return rows.push([name, value.map(digits).join(", ")]);
    if (!Array.isArray(value[0]) || Array.isArray(value[0][0])) return value.forEach((part, n) => add(`${name}[${n}]`, part));
    const byGrade = value.length === grades.length && value[0].length === grades.length && !name.startsWith("switching");
    const title = (n) => (byGrade ? grades[n] : `${n}`);
    parts.push(h("details", h("summary", name), table(prefix + name, [[""], ...value[0].map((_, n) => [title(n), digits])], value.map((row, n) => [title(n), ...row]))));
  };
  add("", values);
  return [rows.length > 0 && table(`${prefix}Parameters`, [["Name"], ["Value"]], rows), parts];
}
