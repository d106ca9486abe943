// Numbers and dates as people read them.

export const NONE = "–";
const DAY = 86_400_000;

export function percent(share) {
  if (share == null) return NONE;
  if (share > 0 && share < 1e-5) return "<0.001%";
  return `${(100 * share).toFixed(share >= 0.1 || share === 0 ? 1 : share >= 0.001 ? 2 : 3)}%`;
}

export const fixed = (digits) => (value) => (value == null ? NONE : value.toFixed(digits));
export const times = (ratio) => (Number.isFinite(ratio) ? `${ratio.toFixed(ratio < 9.995 ? 2 : 0)}×` : NONE);
export const signed = (value) => (value == null ? NONE : `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(1)}`);
export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const moment = (text) => `${text.slice(0, 10)} ${text.slice(11, 16)} UTC`;

export function ago(when) {
  const days = (Date.now() - Date.parse(when)) / DAY;
  if (when.length > 10 && days < 1) {
    if (days < 1 / 1440) return "just now";
    return days < 1 / 24 ? `${Math.floor(days * 1440)} min ago` : `${counted(Math.floor(days * 24), "hour")} ago`;
  }
  if (days < 2) return days < 1 ? "today" : "yesterday";
  const [length, unit] = days < 60 ? [1, "day"] : days < 730 ? [30.44, "month"] : [365.25, "year"];
  return `${counted(Math.floor(days / length), unit)} ago`;
}

/** The same day some months earlier. A month's end stays one. */
export function monthsBefore(date, months) {
  const next = new Date(Date.parse(date) + DAY);
  const [year, month, day] = [next.getUTCFullYear(), next.getUTCMonth() - months, Math.min(next.getUTCDate(), 28)];
  return new Date(Date.UTC(year, month, day) - DAY).toISOString().slice(0, 10);
}
