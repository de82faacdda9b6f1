export const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);

export const rounded = (number: number, digits = 0): number => Number(number.toFixed(digits));

export function percentile(numbers: readonly number[], share: number): number {
  return numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length * share)] ?? Number.NaN;
}

export const median = (numbers: readonly number[]): number => percentile(numbers, 0.5);

export const medianAnd99th = (numbers: readonly number[]): number[] =>
  [0.5, 0.99].map((share) => rounded(percentile(numbers, share), 1));

/** Whether the last `window` rates are within 3% of as many before them, or below. */
export function isFlat(rates: readonly number[], window: number): boolean {
  return rates.length >= 2 * window && sum(rates.slice(-window)) <= 1.03 * sum(rates.slice(-2 * window, -window));
}
