import { UsageError } from '@vetro/core';

/** Refuses every option that is set and is not a number of at least its minimum. */
export function checkMinimums(owner: string, options: Record<string, [value: unknown, least: number]>): void {
  const problems = Object.entries(options)
    .filter(([, [value, least]]) => value !== undefined && !(typeof value === 'number' && value >= least))
    .map(([name, [value, least]]) => `${owner}: ${name} must be at least ${least}; found ${String(value)}`);
  if (problems.length > 0) throw new UsageError(problems);
}
