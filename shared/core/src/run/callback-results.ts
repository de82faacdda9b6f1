// Flow files are not type-checked, so what a user's function returns is checked as it runs.

type UserFunction = (...parameters: never[]) => unknown;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Returns the value. A promise would otherwise pass for true, or be stored as `{}`. `what` starts the error's sentence. */
export function notPromise<Value>(value: Value, what: string): Value {
  if (!isThenable(value)) return value;
  value.then(undefined, () => {});
  throw new TypeError(`${what} is a promise, but it cannot be async. Await what it needs in an executor before it`);
}

/** The `return` statements of a function with a block body. An arrow function with an expression body gives nothing. */
function returnsOf(condition: UserFunction): string[] | undefined {
  const source = String(condition);
  const hasBlock = /^[^=]*?\)\s*\{|^[^{]*?=>\s*\{/.test(source) && !source.includes('[native code]');
  return hasBlock ? (source.match(/\breturn\b[^;}\n]*/g) ?? []) : undefined;
}

/**
 * Reads a condition's answer. A value that is not a boolean counts as JavaScript's `if` would count it, which is what
 * `(user) => user.email` means. An answer that is surely a mistake fails the message instead.
 */
export function holds(answer: unknown, condition: UserFunction, name: string): boolean {
  if (typeof answer === 'boolean') return answer;
  if (isThenable(answer)) {
    answer.then(undefined, () => {});
    throw new TypeError(`${name} returned a promise, but it cannot be async. Fetch what it needs in a step before it`);
  }
  const problem =
    typeof answer === 'function'
      ? 'a function. Call it'
      : answer === 'false'
        ? "the text 'false', which counts as true. Compare it with 'true'"
        : answer === undefined && returnsOf(condition)?.length === 0
          ? 'nothing, because it has no `return`. Add one'
          : undefined;
  if (problem) throw new TypeError(`${name} must return true or false, but returned ${problem}`);
  return Boolean(answer);
}

/** Reads the answer of `isInterested`. One that only ever says `return false` is interested when it says nothing. */
export function isInterestedBy(answer: unknown, condition: UserFunction, name: string): boolean {
  if (typeof answer === 'boolean') return answer;
  const returns = answer === undefined ? returnsOf(condition) : undefined;
  if (returns?.length && returns.every((statement) => /^return\s*(false|!1)\s*$/.test(statement))) return true;
  return holds(answer, condition, `isInterested of ${name}`);
}
