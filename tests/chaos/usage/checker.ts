import { runChecks, type Violations } from '../violations.js';
import { checkCalls, checkReceipts } from './check-calls.js';
import { checkAttempts, checkFailures } from './check-failures.js';
import { checkOutputs, checkStatements } from './check-outputs.js';
import { checkExactlyOnce, checkIsolation, checkTotals, checkWriteOrder } from './check-rows.js';
import type { Evidence } from './evidence.js';

export function check(evidence: Evidence): Violations {
  return runChecks(evidence, [
    checkExactlyOnce,
    checkTotals,
    checkIsolation,
    checkWriteOrder,
    checkOutputs,
    checkStatements,
    checkCalls,
    checkReceipts,
    checkFailures,
    checkAttempts,
  ]);
}
