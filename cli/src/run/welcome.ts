import { setTimeout as delay } from 'node:timers/promises';
import type { FlowDefinition } from '@vetro/core';
import { SAMPLE_ORDER } from '@vetro/orders';
import type { WorkerProcess } from '@vetro/runtime';
import { hasCatalogue } from './plan-run.js';

const READY_POLL_MS = 25;

function invitation(flow: FlowDefinition, url: string): string[] {
  const address = `${url}/api/${flow.name}`;
  if (!hasCatalogue(flow)) return [`  POST ${address}`];
  const token = process.env.VETRO_API_TOKEN?.trim() ? ' -H "Authorization: Bearer $VETRO_API_TOKEN"' : '';
  return [`  curl ${address}${token} -H 'Content-Type: application/json' -d '${JSON.stringify(SAMPLE_ORDER)}'`];
}

/** Once the process is ready, says where its gateway is and what to try. */
export async function welcome(worker: WorkerProcess, hasConsole: boolean): Promise<void> {
  while (worker.problem !== undefined) {
    if (worker.problem === 'stopping') return;
    await delay(READY_POLL_MS, undefined, { ref: false });
  }
  const url = (worker.url ?? '').replace(/\/\/(0\.0\.0\.0|\[::\]):/, '//127.0.0.1:');
  const lines = [
    `Vetro is ready at ${url}${hasConsole ? ' (the console opens there)' : ''}. Try:`,
    '',
    ...worker.workers.flatMap(({ flow }) => invitation(flow, url)),
  ];
  process.stdout.write(`\n${lines.join('\n')}\n\n`);
}
