import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { groupBy } from '../group-by.js';
import type { Scenario, ScenarioContext } from '../scenario.js';
import { mostOpenTransactions } from './check-rows.js';
import { check } from './checker.js';
// The workers load the flow by its path. This import only has the compiler check it.
import type {} from './flow/flow.js';
import type { Call } from './flow/services.js';
import { Operator } from './operator.js';
import { ACCOUNTS, UsageReports } from './reports.js';
import { caughtUpTest, isEverythingBilled, readTables } from './tables.js';

const PLACEMENTS = [
  ['screen', 'charge'],
  ['confirm', 'record'],
  ['itemize', 'summarize'],
];

async function readCalls(path: string): Promise<Call[]> {
  const lines = (await readFile(path, 'utf8')).split('\n');
  return lines.filter(Boolean).map((line) => JSON.parse(line));
}

/** A user's flow in a file of its own, with two stages in each process and an operator who replays failures. */
export async function usageScenario({ dice, folder, database, vetro, defer }: ScenarioContext): Promise<Scenario> {
  // Workers reload a flow that changes, so they run a copy.
  await cp(new URL('flow', import.meta.url), join(folder, 'flow'), { recursive: true });
  const flowArgs = ['--flow', join(folder, 'flow/flow.ts')];
  const callLog = join(folder, 'calls.jsonl');
  await writeFile(callLog, '');
  await vetro('migrate', ...flowArgs);
  await database.rows('insert into accounts (id) select unnest($1::text[])', [ACCOUNTS]);

  const reports = new UsageReports(dice);
  const operator = new Operator(reports.all, database, (ids) => vetro('failures', 'replay', ...ids, ...flowArgs));
  void operator.run();
  defer(() => operator.stop());

  return {
    layout: {
      flow: 'usage',
      flowArgs,
      placements: PLACEMENTS,
      queuedStages: PLACEMENTS.flat().slice(1),
      outputs: ['audit', 'charges', 'receipts', 'statements'],
    },
    get generated() {
      return reports.all.size;
    },
    sentAtMs: reports.sentAtMs,
    workerEnv: { USAGE_CALL_LOG: callLog },
    generate: (count) => reports.generate(count),
    caughtUpTest: () => caughtUpTest(database, reports.all, operator.replayed),
    isFinished: () => isEverythingBilled(database),
    progressTables: ['charges', 'texts', 'journal', 'items', 'statement_lines'],
    async assess(observations) {
      operator.stop();
      const tables = await readTables(database);
      const calls = await readCalls(callLog);
      const resends = new Map(operator.replays);
      for (const id of reports.repeated) resends.set(id, (resends.get(id) ?? 0) + 1);
      for (const [id, count] of observations.resent ?? []) resends.set(id, (resends.get(id) ?? 0) + count);
      const repeatable = calls.filter(({ subject }) => reports.all.get(subject)?.trouble !== 'unlisted');
      return {
        counts: {
          repeats: reports.repeated.size,
          'failures replayed': operator.replayed.size,
          statements: groupBy(tables.statementLines, ({ statement }) => statement).size,
          'most open transactions': mostOpenTransactions(tables.charges),
          'outside calls': calls.length,
          'calls repeated by faults':
            repeatable.length - groupBy(repeatable, ({ service, subject }) => `${service} ${subject}`).size,
        },
        violations: check({ ...tables, ...observations, reports: reports.all, resends, calls }),
      };
    },
  };
}
