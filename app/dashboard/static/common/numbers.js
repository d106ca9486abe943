// Arithmetic that several views need.

/** The total of a list of numbers. */
export function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** One number over another, or null where that has no meaning. */
export function ratio(numerator, denominator) {
  return numerator != null && denominator > 0 ? numerator / denominator : null;
}
