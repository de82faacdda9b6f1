import type { Executor, Key } from '@vetro/core';

/** The keys that steps inside another step need from outside it, given those that it hands them itself. */
export function outerNeeds(steps: readonly Executor[], handed: readonly Key[] = []): Key[] {
  const have = new Set(handed.map(({ name }) => name));
  return steps.flatMap(({ needs = [], gives = [] }) => {
    const unmet = needs.filter(({ name }) => !have.has(name));
    for (const { name } of [...unmet, ...gives]) have.add(name);
    return unmet;
  });
}
