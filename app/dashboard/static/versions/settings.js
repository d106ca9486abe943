// The settings with which a version was made.

import { get, portfolioPath } from "../common/api.js";

const JOBS_SEARCHED = 100;

/** The latest calibrations of a portfolio. They hold the settings that a version itself does not. */
export function loadCalibrations(portfolio) {
  return get(`${portfolioPath(portfolio)}/jobs`, { kind: "calibration", limit: JOBS_SEARCHED });
}

/**
 * A version's settings, as the body of a calibration.
 * If its job is no longer among the `calibrations`, the data start where the version's did, and run to the latest.
 */
export function settingsOf(version, calibrations) {
  const { id, family, period, options, fit } = version;
  const jobs = calibrations.items.filter(({ result }) => result?.model === id);
  // A version that was stored again under a new PD policy has the fit of an earlier one.
  const job =
    jobs.find(({ result }) => result.version === version.version) ??
    jobs.find(({ result }) => result.fit.log_likelihood === fit?.log_likelihood);
  const { from, to } = job?.request ?? { from: fit?.from };
  return { family, period, options, from: from ?? null, to: to ?? null, parameter_draws: fit?.parameter_draws ?? null };
}

/** Nested settings as pairs of a name and a text: ["pd_policy.floor", "0.0005"]. Those that are not set are left out. */
export function settingPairs(value, name = "") {
  if (value == null) return [];
  if (typeof value !== "object") return [[name, `${value}`]];
  const isList = Array.isArray(value);
  if (isList && value.every((part) => typeof part !== "object")) return value.length ? [[name, value.join(", ")]] : [];
  return Object.entries(value).flatMap(([key, part]) => {
    const partName = isList ? `${name} ${Number(key) + 1}` : [name, key].filter(Boolean).join(".");
    return settingPairs(part, partName);
  });
}

/** The pairs of a version's settings, with its options under their own names. */
export function versionPairs(version, calibrations) {
  const { options, ...settings } = settingsOf(version, calibrations);
  return [...settingPairs(settings), ...settingPairs(options)];
}
