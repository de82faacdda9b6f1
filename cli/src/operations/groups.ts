import { UsageError } from '@vetro/core';
import { type GroupController, groupControllers, type OpenGroup } from '@vetro/patterns';
import type { FlowChoice } from '../options.js';
import { withSession } from '../session.js';
import { counted, print, printJson, table } from '../terminal.js';

const GROUPS_A_PAGE = 1000;

interface GroupOptions extends FlowChoice {
  readonly stage?: string;
  readonly json?: boolean;
}

const stagesOf = (controllers: readonly GroupController[]): string => controllers.map(({ stage }) => stage).join(', ');

function withControllers(options: GroupOptions, work: (chosen: GroupController[]) => Promise<void>): Promise<void> {
  return withSession(options, ({ flow, stem, connections }) => {
    const all = groupControllers(flow, stem, connections.database);
    if (all.length === 0) throw new UsageError(`Flow '${flow.name}' has no aggregator`);
    const chosen = all.filter(({ stage }) => stage === (options.stage ?? stage));
    if (chosen.length > 0) return work(chosen);
    throw new UsageError(`--stage: '${options.stage}' has no aggregator; choose from ${stagesOf(all)}`);
  });
}

export function list(options: GroupOptions & { readonly limit?: number; readonly after?: string }): Promise<void> {
  return withControllers(options, async (controllers) => {
    const groups: (OpenGroup & { stage: string })[] = [];
    for (const controller of controllers) {
      for (let { after, limit: left = Number.POSITIVE_INFINITY } = options; left > 0; left -= GROUPS_A_PAGE) {
        const page = await controller.list({ after, limit: Math.min(left, GROUPS_A_PAGE) });
        groups.push(...page.map((group) => ({ stage: controller.stage, ...group })));
        if (page.length < GROUPS_A_PAGE) break;
        after = page.at(-1)?.key;
      }
    }
    if (options.json) return printJson(groups);
    if (groups.length === 0) return print('No group is open.');
    const rows = groups.map(({ stage, key, size, bytes, openedAt, dueAt }) => [
      ...[stage, key, size, bytes],
      ...[openedAt.toISOString(), dueAt?.toISOString() ?? '-'],
    ]);
    return print(table(['STAGE', 'KEY', 'SIZE', 'BYTES', 'OPENED', 'DUE'], rows));
  });
}

export function statistics(options: GroupOptions): Promise<void> {
  return withControllers(options, async (controllers) => {
    const all = await Promise.all(controllers.map(async (one) => ({ stage: one.stage, ...(await one.statistics()) })));
    if (options.json) return printJson(all);
    const rows = all.map(({ stage, open, received, discarded, completed, completedBy }) => {
      const reasons = Object.entries(completedBy).flatMap(([by, count]) => (count > 0 ? `${by} ${count}` : []));
      return [stage, open, received, discarded, completed, reasons.join(', ')];
    });
    return print(table(['STAGE', 'OPEN', 'MESSAGES', 'DISCARDED', 'COMPLETED', 'BY'], rows));
  });
}

export async function end(
  how: 'complete' | 'discard',
  keys: readonly string[],
  options: GroupOptions & { readonly all?: boolean },
): Promise<void> {
  if (keys.length > 0 === (options.all === true))
    throw new UsageError(`Give the keys to ${how}, or --all, but not both`);
  return withControllers(options, async (controllers) => {
    if (controllers.length > 1)
      throw new UsageError(`--stage: say which aggregator is meant: ${stagesOf(controllers)}`);
    const controller = controllers[0] as GroupController;
    const missing: string[] = [];
    let count = options.all ? await controller[`${how}All`]() : 0;
    for (const key of new Set(keys)) {
      if ((await controller[how](key)) > 0) count++;
      else missing.push(key);
    }
    const groups = counted(count, 'group');
    if (options.json) await printJson({ [how === 'complete' ? 'completed' : 'discarded']: count, missing });
    else if (how === 'discard') await print(`Discarded ${groups}.`);
    else await print(`Completed ${groups}${count > 0 ? `, for a worker of '${controller.stage}' to send on` : ''}.`);
    if (missing.length > 0) throw new Error(`No group is open for ${missing.map((key) => `'${key}'`).join(', ')}`);
  });
}
