// Numbers and dates as people read them.

export const NONE = "–";
const DAY_MS = 86_400_000;
const DATE_LENGTH = "YYYY-MM-DD".length;

/** A share as a percentage, with more decimals the smaller it is. */
export function percent(share) {
  if (share == null) return NONE;
  if (share > 0 && share < 1e-5) return "<0.001%";
  return `${(100 * share).toFixed(percentDecimals(share))}%`;
}

function percentDecimals(share) {
  if (share >= 0.1 || share === 0) return 1;
  return share >= 0.001 ? 2 : 3;
}

/** A format that writes a number with so many decimals. */
export function fixed(decimals) {
  return (value) => (value == null ? NONE : value.toFixed(decimals));
}

/** A ratio as a multiple: 1.25×. */
export function times(ratio) {
  if (!Number.isFinite(ratio)) return NONE;
  const decimals = ratio < 9.995 ? 2 : 0;
  return `${ratio.toFixed(decimals)}×`;
}

/** A change of a probability in basis points, with its sign: +12.5 bp. */
export function basisPoints(change) {
  if (change == null) return NONE;
  const size = Math.abs(1e4 * change);
  const sign = change < 0 ? "−" : "+";
  if (size === 0) return "0 bp";
  return size < 0.005 ? `${sign}<0.01 bp` : `${sign}${size.toFixed(size < 1 ? 2 : 1)} bp`;
}

/** A number rounded to a whole one, with its thousands apart: 1,200. */
export function wholeNumber(value) {
  return value == null ? NONE : Math.round(value).toLocaleString("en");
}

/** An expected number of obligors: 1,204.5. */
export function expectedCount(count) {
  if (count == null) return NONE;
  const decimals = count > 0 && count < 1 ? 2 : 1;
  return count.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** A count with its noun: 1 row, or 1,200 rows. */
export function counted(count, noun) {
  const ending = count === 1 ? "" : "s";
  return `${wholeNumber(count)} ${noun}${ending}`;
}

/** The text with a capital first letter. */
export function capitalise(text) {
  return text[0].toUpperCase() + text.slice(1);
}

/** The date of an ISO time in UTC. */
export function dateOf(isoTime) {
  return isoTime.slice(0, DATE_LENGTH);
}

/** An ISO time in UTC, to the minute. */
export function timestamp(isoTime) {
  return `${dateOf(isoTime)} ${isoTime.slice(11, 16)} UTC`;
}

/** The time since an ISO date or time, in words: 3 months ago. */
export function ago(when) {
  const days = (Date.now() - Date.parse(when)) / DAY_MS;
  const hasTime = when.length > DATE_LENGTH;
  if (hasTime && days < 1) {
    const minutes = Math.floor(days * 1440);
    if (minutes < 1) return "just now";
    if (minutes < 60) return `${minutes} min ago`;
    return `${counted(Math.floor(days * 24), "hour")} ago`;
  }
  if (days < 1) return "today";
  if (days < 2) return "yesterday";
  if (days < 60) return `${counted(Math.floor(days), "day")} ago`;
  if (days < 730) return `${counted(Math.floor(days / 30.44), "month")} ago`;
  return `${counted(Math.floor(days / 365.25), "year")} ago`;
}

/** The same day some months earlier. A month's end stays one, since the months are counted from the day after. */
export function monthsBefore(date, months) {
  const dayAfter = new Date(Date.parse(date) + DAY_MS);
  const dayOfMonth = Math.min(dayAfter.getUTCDate(), 28);
  const earlierDayAfter = Date.UTC(dayAfter.getUTCFullYear(), dayAfter.getUTCMonth() - months, dayOfMonth);
  return dateOf(new Date(earlierDayAfter - DAY_MS).toISOString());
}

/** The years in a horizon that is written in months or years: 0.5 for "6m". */
export function horizonInYears(horizon) {
  const count = Number.parseInt(horizon, 10);
  return horizon.endsWith("m") ? count / 12 : count;
}
