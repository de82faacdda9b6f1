import { queueNames } from '@vetro/core';
import { readStatus, type StageStatus } from '@vetro/runtime';
import type { FlowChoice } from '../options.js';
import { withSession } from '../session.js';
import { print, printJson, table } from '../terminal.js';

function stateOf({ pause, problems, workers }: StageStatus): string {
  if (pause !== null) return `paused: ${pause}`;
  if (workers === 0) return 'no worker';
  return problems.join('; ') || 'running';
}

function stuckLines(stages: readonly StageStatus[]): string[] {
  const rows = stages.flatMap(({ stage, stuck }) =>
    stuck.map(({ id, outages, reason }) => [id, stage, outages, reason]),
  );
  if (rows.length === 0) return [];
  const advice = 'These messages keep meeting an outage. To give up on one, run: vetro failures dead-letter ID';
  return ['', table(['STUCK MESSAGE', 'STAGE', 'OUTAGES', 'REASON'], rows), advice];
}

function sourceLines(stages: readonly StageStatus[]): string[] {
  const rows = (stages[0]?.sources ?? []).map(({ name, backlog, label, problem }) => [
    name,
    backlog ?? '?',
    problem === null ? label : `${label}: ${problem}`,
  ]);
  return rows.length === 0 ? [] : ['', table(['SOURCE', 'BACKLOG', 'READS'], rows)];
}

export function showStatus(options: FlowChoice & { readonly json?: boolean }): Promise<void> {
  return withSession(options, async ({ flow, stem, connections, tuning }) => {
    const stages = await readStatus(flow, connections, tuning);
    const { ordered } = flow.options;
    const titles = [
      'STAGE',
      'WORKERS',
      'BACKLOG',
      'RATE/S',
      'RETRYING',
      ...(ordered ? ['PARKED'] : []),
      'FAILURES',
      'STATE',
    ];
    const rows = stages.map((one) => [
      one.stage,
      one.workers,
      one.backlog ?? '?',
      Number(one.rate.toFixed(one.rate < 10 ? 1 : 0)),
      one.retrying,
      ...(ordered ? [one.parked] : []),
      one.failures,
      stateOf(one),
    ]);
    if (options.json) await printJson(stages);
    else await print([table(titles, rows), ...sourceLines(stages), ...stuckLines(stages)].join('\n'));
    // The rest is worth seeing while the broker is down. Asking it again ends the command with the reason.
    const { incoming } = queueNames(stem);
    if (stages.every(({ backlog }) => backlog === null)) await connections.transport.backlog(incoming, incoming);
  });
}
