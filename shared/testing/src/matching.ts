import { AssertionError } from 'node:assert';
import { inspect, isDeepStrictEqual } from 'node:util';

export const show = (value: unknown): string =>
  inspect(value, { depth: null, breakLength: 100, maxArrayLength: null, maxStringLength: null });

function matches(actual: unknown, expected: unknown): boolean {
  if (expected instanceof RegExp) return typeof actual === 'string' && actual.search(expected) >= 0;
  if (Array.isArray(expected)) {
    return (
      Array.isArray(actual) &&
      actual.length === expected.length &&
      expected.every((one, at) => matches(actual[at], one))
    );
  }
  if (typeof expected !== 'object' || expected === null || Object.getPrototypeOf(expected) !== Object.prototype)
    return isDeepStrictEqual(actual, expected);
  return (
    typeof actual === 'object' &&
    actual !== null &&
    Object.entries(expected).every(([name, field]) => matches(Reflect.get(actual, name), field))
  );
}

/** Throws unless each expectation can be paired with a value of its own, and none is left over. */
export function assertMatching(what: string, actual: readonly unknown[], expected: readonly unknown[]): void {
  const takenBy = new Map<number, number>();
  // A loose expectation gives up its value to a stricter one if it can take another.
  const pair = (wanted: number, tried: Set<number>): boolean =>
    actual.some((value, at) => {
      if (tried.has(at) || !matches(value, expected[wanted])) return false;
      tried.add(at);
      const holder = takenBy.get(at);
      if (holder !== undefined && !pair(holder, tried)) return false;
      takenBy.set(at, wanted);
      return true;
    });
  const missing = expected.filter((_, wanted) => !pair(wanted, new Set()));
  const extra = actual.filter((_, at) => !takenBy.has(at));
  if (missing.length + extra.length === 0) return;
  const lines = [...missing.map((one) => `missing: ${show(one)}`), ...extra.map((one) => `unexpected: ${show(one)}`)];
  throw new AssertionError({ message: [`${what} are not as expected`, ...lines].join('\n'), actual, expected });
}
