/** The cases of each broken guarantee, by its name. It is empty if every guarantee held. */
export type Violations = Record<string, string[]>;

export type Report = (kind: string, detail: string) => void;

/** Runs each check on the evidence, and collects what the checks report. */
export function runChecks<Evidence>(
  evidence: Evidence,
  checks: readonly ((evidence: Evidence, report: Report) => void)[],
): Violations {
  const violations: Violations = {};
  const report: Report = (kind, detail) => {
    violations[kind] ??= [];
    violations[kind].push(detail);
  };
  for (const check of checks) check(evidence, report);
  return violations;
}
