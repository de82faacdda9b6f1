import { readStatus } from '@vetro/runtime';
import { requestDeadLetter } from '@vetro/store';
import type { FlowChoice } from '../options.js';
import { withSession } from '../session.js';
import { print, safeLine } from '../terminal.js';

export function deadLetter(id: string, options: FlowChoice): Promise<void> {
  return withSession(options, async ({ flow, stem, connections, tuning }) => {
    const statuses = await readStatus(flow, connections, tuning);
    const stages = statuses.filter(({ stuck }) => stuck.some((message) => message.id === id)).map(({ stage }) => stage);
    if (stages.length === 0)
      throw new Error(`No worker reports the message ${id} as stuck. \`vetro status\` lists those that are`);
    for (const stage of stages) await requestDeadLetter(connections.database, stem, stage, id);
    await print(safeLine(`The worker of ${stages.join(', ')} will store ${id} as a dead letter within a few seconds.`));
  });
}
