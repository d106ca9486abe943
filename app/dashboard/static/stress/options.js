// The settings that go with the files: their controls, and the options of a request that they stand for.
//
// Each is kept in the address under the name of its option. A blank one is not sent, so the service's own rule holds.

import { field, h, select } from "../common/dom.js";
import { sum } from "../common/numbers.js";
import { bindSetting, setting } from "../common/route.js";

const WEIGHT_TOLERANCE = 0.05; // In percent.
const FROM_TAPE = "from the tape";

export const LOAN_SETTINGS = [
  percentSetting("lgd", "LGD, in percent", FROM_TAPE),
  percentSetting("discount_rate", "Discount rate, in percent", FROM_TAPE),
  numberSetting("maturity", "Years to maturity", FROM_TAPE),
  choiceSetting("amortisation", "Repayment", [
    ["", "At maturity"],
    ["linear", "In equal parts"],
    ["annuity", "As an annuity"],
  ]),
  percentSetting("ccf", "Limits drawn (CCF), in percent", "not counted"),
  choiceSetting("standard", "Standard", [
    ["", "IFRS 9"],
    ["cecl", "CECL"],
  ]),
  choiceSetting("staging", "Stage 2 compares", [
    ["", "One-year PDs"],
    ["lifetime", "Lifetime PDs"],
  ]),
  numberSetting("pd_ratio", "Stage 2 from a PD ratio of", "3", { min: 1 }),
];
export const TAPE_READING_SETTINGS = [
  listSetting("columns", "Columns", "exposure:Balance; grade:Class"),
  listSetting("units", "Units", "interest_rate:percent"),
  listSetting("ignore", "Ignore columns", "Column; Column"),
  listSetting("where", "Keep only rows", "Column:value"),
  textSetting("date_format", "Format of the tape's dates", "DD/MM/YYYY"),
  choiceSetting("decimal", "Decimal mark", [
    ["", "Detect it"],
    [".", "Point"],
    [",", "Comma"],
  ]),
  textSetting("sheet", "Sheet", "of a workbook"),
];
export const SCENARIO_READING_SETTINGS = [textSetting("time", "Scenarios' column of dates", "Quarter")];

/** The options that the user has given among some settings, as pairs of a name and a value. A name may repeat. */
export function givenOptions(settings) {
  const given = settings.filter(({ name }) => setting(name).trim() !== "");
  return given.flatMap(({ name, valuesOf }) => valuesOf(setting(name).trim()).map((value) => [name, value]));
}

/** The label of the control for an option that a message of the service names, as in "give staging=lifetime". */
export function controlNamedIn(message) {
  const settings = [...LOAN_SETTINGS, ...TAPE_READING_SETTINGS];
  return settings.find(({ name }) => new RegExp(`\\b${name}=`).test(message))?.label;
}

/** A warning that also says which control sets the option that it names. */
export function withControl({ code, message }) {
  const label = controlNamedIn(message);
  return { code, message: label ? `${message} (under "${label}", above)` : message };
}

/** The setting that holds a scenario's weight, in percent. */
export function weightSetting({ name }) {
  return `weight.${name}`;
}

/** The weights that scenarios begin with, in percent: those of their files, or else equal ones. */
export function initialWeights(scenarios) {
  return scenarios.map(({ weight }) => Number((100 * (weight ?? 1 / scenarios.length)).toFixed(3)));
}

/** The scenarios' weights in percent, as the user has set them. */
export function chosenWeights(scenarios) {
  if (scenarios.length === 1) return [100];
  const initial = initialWeights(scenarios);
  return scenarios.map((scenario, position) => Number(setting(weightSetting(scenario), initial[position])));
}

/** Weights in percent as fractions that sum to one, or null if they do not sum to 100. */
export function asShares(weights) {
  const total = sum(weights);
  return Math.abs(total - 100) <= WEIGHT_TOLERANCE ? weights.map((weight) => weight / total) : null;
}

function numberSetting(name, label, placeholder, bounds = { min: 0, max: 100 }) {
  const control = () => h("input", { type: "number", step: "any", placeholder, ...bounds, ...bindSetting(name) });
  return { name, label, field: () => field(label, control()), valuesOf: (text) => [text] };
}

function percentSetting(name, label, placeholder) {
  return { ...numberSetting(name, label, placeholder), valuesOf: (text) => [Number(text) / 100] };
}

function choiceSetting(name, label, choices) {
  const control = () => select(choices, setting(name), bindSetting(name));
  return { name, label, field: () => field(label, control()), valuesOf: (text) => [text] };
}

function textSetting(name, label, placeholder) {
  const control = () => h("input", { placeholder, ...bindSetting(name) });
  return { name, label, field: () => field(label, control()), valuesOf: (text) => [text] };
}

function listSetting(name, label, placeholder) {
  const valuesOf = (text) => text.split(/\s*;\s*/).filter(Boolean);
  return { ...textSetting(name, label, placeholder), valuesOf };
}
