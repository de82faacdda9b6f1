import type { Dependency, StartContext } from './dependency.js';
import { isUsageError } from './errors.js';

type SetupCheck = (env: StartContext['env']) => unknown;

/** Lets `vetro check` find what `start` would refuse. The check throws a `UsageError`, and reaches no server. */
export function withSetupCheck<Value>(dependency: Dependency<Value>, checkSetup: SetupCheck): Dependency<Value> {
  return Object.assign(dependency, { checkSetup });
}

/** What the checks of these dependencies find, each problem once. */
export function setupProblems(dependencies: readonly Dependency[], env: StartContext['env']): string[] {
  const problems = [...new Set(dependencies)].flatMap((dependency: Dependency & { checkSetup?: SetupCheck }) => {
    try {
      dependency.checkSetup?.(env);
      return [];
    } catch (error) {
      if (isUsageError(error)) return error.problems;
      throw error;
    }
  });
  return [...new Set(problems)];
}
