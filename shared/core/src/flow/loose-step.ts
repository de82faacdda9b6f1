import { z } from 'zod';
import { OPTIONAL, optionProblems } from '../option-rules.js';
import { type Executor, STEP_RULES } from './executor.js';

const KNOWN_FIELDS = ['name', 'needs', 'gives', 'uses', 'publishes', 'once', 'isInterested', 'execute'];
const STAGE_FIELDS = ['retry', 'timeoutMs', 'concurrency', 'isolation', 'transactions', 'ratePerSecond'];
const LOOSE_FIELDS = z.looseObject({
  ...STEP_RULES,
  name: OPTIONAL.anything,
  needs: z.array(z.unknown(), 'must be a list').optional(),
});

/** Whether one insertion, deletion, replacement or swap of neighbours, or a change of case, turns one into the other. */
function isNearly(one: string, other: string): boolean {
  const [a, b] = [one.toLowerCase(), other.toLowerCase()];
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const sameFrom = (inA: number, inB: number): boolean => a.slice(at + inA) === b.slice(at + inB);
  return (
    sameFrom(1, 1) || sameFrom(1, 0) || sameFrom(0, 1) || (a[at] === b[at + 1] && a[at + 1] === b[at] && sameFrom(2, 2))
  );
}

/**
 * Checks a step that never went through `executor`: a plain object, or an instance of a class. It may have fields of
 * its own, so a field is a mistake only if it looks like one of Vetro's and the step's own code does not use it.
 */
export function looseStepProblems(step: Executor): string[] {
  const owner = step.name || 'An executor';
  const problems = optionProblems(owner, LOOSE_FIELDS, step);
  if (/GeneratorFunction/.test(Object.prototype.toString.call(step.execute)))
    problems.push(`${owner}: 'execute' is a generator, so its body would never run. Remove the *`);
  const unused = Object.keys(step).filter((field) => !KNOWN_FIELDS.includes(field) && !codeOf(step).includes(field));
  for (const field of unused) {
    const meant = KNOWN_FIELDS.find((known) => !(known in step) && isNearly(field, known));
    if (meant) problems.push(`${owner}: there is no option '${field}'. Did you mean '${meant}'?`);
    if (STAGE_FIELDS.includes(field)) problems.push(`${owner}: '${field}' is an option of the stage, not of a step`);
  }
  return problems;
}

/** The source of the step's methods, those of its classes included. */
function codeOf(step: object): string {
  const methods = Object.values(step).filter((value) => typeof value === 'function');
  for (let type = Object.getPrototypeOf(step); type && type !== Object.prototype; type = Object.getPrototypeOf(type))
    methods.push(type.constructor);
  return methods.join();
}
