import { type GroupController, groupControllers } from '@vetro/patterns';
import { type Acted, act } from './act.js';
import type { FlowScope, RequestScope } from './flow-scope.js';
import { pageOf } from './page.js';
import { Refusal } from './refusal.js';

function controllerAt(controllers: readonly GroupController[], at: number): GroupController {
  const controller = controllers[at];
  if (!controller) throw new Refusal(404, 'not_found', `This flow has no aggregator ${at}`);
  return controller;
}

export async function readGroups(
  { flow, stem, database }: FlowScope,
  { aggregator, after }: { aggregator: number; after?: string | undefined },
) {
  const controllers = groupControllers(flow, stem, database);
  const stages = controllers.map(({ stage }) => stage);
  if (stages.length === 0) return { stages, statistics: null, rows: [], more: false };
  const controller = controllerAt(controllers, aggregator);
  const [statistics, page] = await Promise.all([
    controller.statistics(),
    pageOf((limit) => controller.list({ after, limit })),
  ]);
  return { stages, statistics, ...page };
}

export function endGroup(
  scope: RequestScope,
  { once, aggregator, key, action }: { once: string; aggregator: number; key: string; action: 'complete' | 'discard' },
): Promise<Acted> {
  const controller = controllerAt(groupControllers(scope.flow, scope.stem, scope.database), aggregator);
  const request = { key: once, kind: `${action}_group` as const, target: `${key} at ${controller.stage}` };
  return act(scope, request, () => controller[action](key));
}
