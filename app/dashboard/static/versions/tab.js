// A model's versions, and the parameters of one.

import { getPages, itemsOf, modelPath, send } from "../common/api.js";
import { card, field, h, select } from "../common/dom.js";
import { fixed, NONE, timestamp } from "../common/format.js";
import { action, panel } from "../common/panel.js";
import { address, bindSetting, setting } from "../common/route.js";
import { table } from "../common/tables.js";
import { warningList } from "../common/warnings.js";

const COLUMNS = [
  ["Version"],
  ["Status"],
  ["Family"],
  ["Made"],
  ["Fitted on"],
  ["Converged"],
  ["Log-likelihood", fixed(1)],
];

/** The Versions tab of a model. It shows the parameters of the chosen version, or else the active or the newest. */
export function versionsTab(modelRef) {
  const path = modelPath(modelRef);
  const outcome = h("div");

  async function load() {
    return [setting("version"), ...(await getPages(`${path}/versions`))];
  }

  function draw(chosenNumber, ...pages) {
    const versions = itemsOf(pages).reverse();
    const chosen = versions.find(({ version }) => `${version}` === chosenNumber);
    const shown = chosen ?? versions.find(({ active }) => active) ?? versions[0];
    return [versionsCard(modelRef, versions, shown), parametersCard(versions, shown)];
  }

  function parametersCard(versions, shown) {
    const numbers = versions.map(({ version }) => version);
    const activate = action(outcome, () => send("PUT", `${path}/active`, { version: shown.version }));
    const controls = h(
      ".row",
      field("Version", select(numbers, shown.version, bindSetting("version"))),
      !shown.active && h("button", { onclick: activate }, "Make it the active one"),
    );
    return card("Parameters", controls, outcome, warningList(shown.warnings), parameterTables(shown, shown.grades));
  }

  return panel(load, draw);
}

function versionsCard({ portfolio, model }, versions, shown) {
  const href = address(["calibrate", portfolio], { model, family: shown.family });
  return card(
    null,
    h(".row.apart", h("h2", "Versions"), h("a", { href }, "Calibrate a new version")),
    shown.protected && h("p.soft", "This model is protected: only an admin key can activate a version."),
    table("Versions", COLUMNS, versions.map(versionRow)),
  );
}

function versionRow({ version, active, family, created_at: createdAt, fit }) {
  const cells = [version, active ? "active" : "", family, timestamp(createdAt)];
  if (!fit) return [...cells, "sent, not fitted", null, null];
  return [...cells, `${fit.from} to ${fit.to}`, fit.converged ? "yes" : "no", fit.log_likelihood];
}

/** A model's parameters and options. Single values and lists share one table; each matrix or member has a section. */
function parameterTables({ parameters, options }, grades, namePrefix = "") {
  const rows = [];
  const sections = [];

  function add(name, value) {
    if (value == null || value.length === 0) return;
    if (isScalar(value)) {
      rows.push([name, fourDigits(value)]);
    } else if (!Array.isArray(value)) {
      for (const [key, part] of Object.entries(value)) add(name ? `${name}.${key}` : key, part);
    } else if (value[0]?.parameters) {
      sections.push(value.map((member) => memberSection(member, grades)));
    } else if (value.every(isScalar)) {
      rows.push([name, value.map(fourDigits).join(", ")]);
    } else if (isMatrix(value)) {
      sections.push(matrixSection(value, { name, namePrefix, grades }));
    } else {
      for (const [index, part] of value.entries()) add(`${name}[${index}]`, part);
    }
  }

  add("", { ...parameters, options });
  return [rows.length > 0 && table(`${namePrefix}Parameters`, [["Name"], ["Value"]], rows), sections];
}

function memberSection(member, grades) {
  const summary = h("summary", `${member.family}, with the weight ${fourDigits(member.weight)}`);
  return h("details", summary, h(".stack", parameterTables(member, grades, `${member.family} `)));
}

function matrixSection(matrix, { name, namePrefix, grades }) {
  // A switching matrix is by regime, even where there are as many regimes as grades.
  const hasGradesShape = matrix.length === grades.length && matrix[0].length === grades.length;
  const isByGrade = hasGradesShape && !name.startsWith("switching");
  const titleOf = (index) => (isByGrade ? grades[index] : `${index}`);
  const columns = [[""], ...matrix[0].map((_, index) => [titleOf(index), fourDigits])];
  const rows = matrix.map((row, index) => [titleOf(index), ...row]);
  return h("details", h("summary", name), table(namePrefix + name, columns, rows));
}

function isScalar(value) {
  return value === null || typeof value !== "object";
}

function isMatrix(array) {
  return Array.isArray(array[0]) && !Array.isArray(array[0][0]);
}

function fourDigits(value) {
  if (typeof value !== "number") return `${value ?? NONE}`;
  return `${Number(value.toPrecision(4))}`;
}
