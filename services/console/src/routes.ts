import { cancelBulkAction, listActions } from '@vetro/store';
import { z } from 'zod';
import { beginBulk } from './bulk.js';
import { exampleOf } from './example.js';
import { listCauses, readFailure, settleFailure } from './failures.js';
import type { RequestScope } from './flow-scope.js';
import { endGroup, readGroups } from './groups.js';
import { readJourney, readRecent } from './journey.js';
import { readOverview } from './overview.js';
import { pageOf } from './page.js';
import { setPause } from './pause.js';
import { sendTrial } from './trial.js';

export interface Route {
  readonly input: z.ZodType;
  run(scope: RequestScope, input: never): Promise<unknown>;
}

function route<Shape extends z.ZodRawShape, Answer>(
  shape: Shape,
  run: (scope: RequestScope, input: z.output<z.ZodObject<Shape>>) => Promise<Answer>,
) {
  // Strict, as a misspelt filter would otherwise match every failure.
  return { input: z.strictObject(shape), run };
}

const Text = z
  .string()
  .max(2000)
  .refine((text) => !text.includes('\0') && text.isWellFormed(), 'must hold neither NUL nor a lone surrogate');
const Ref = z.string().regex(/^\d{1,18}$/, 'must be a whole number');
/** Names one request, so that sending it twice does it once. */
const Once = z.string().regex(/^[\w-]{8,64}$/, 'takes 8 to 64 ASCII letters, digits and _ -');
const Settlement = z.enum(['replay', 'discard']);
const Cause = { stage: Text.optional(), code: Text.optional(), kind: z.enum(['rejected', 'dead']).optional() };
const Aggregator = z.coerce.number().int().min(0);

/** `GET /console/api/flows/<flow>/<name>`, with its input in the query. */
export const QUERIES = {
  overview: route({ range: z.enum(['5m', '1h']).default('5m') }, readOverview),
  messages: route({}, readRecent),
  journey: route({ id: Text }, readJourney),
  failures: route({ ...Cause, before: Ref.optional() }, listCauses),
  failure: route({ ref: Ref }, readFailure),
  groups: route({ aggregator: Aggregator.default(0), after: Text.optional() }, readGroups),
  actions: route({ before: Ref.optional() }, ({ database, stem }, page) =>
    pageOf((limit) => listActions(database, stem, page, limit)),
  ),
  trial: route({}, async ({ flow }) => ({ example: exampleOf(flow.options.input.schema) })),
};

/** `POST` to the same, with its input as JSON. */
export const COMMANDS = {
  pause: route({ once: Once, stage: Text, reason: Text.trim().min(1, 'must say why') }, setPause),
  resume: route({ once: Once, stage: Text }, setPause),
  settle: route({ ref: Ref, version: Text.max(40), action: Settlement, body: z.string().optional() }, settleFailure),
  bulk: route({ once: Once, action: Settlement, perSecond: z.int().min(1).max(1000), ...Cause }, beginBulk),
  cancel: route({ ref: Ref }, async ({ database, stem, actor }, { ref }) => ({
    cancelled: await cancelBulkAction(database, stem, ref, actor),
  })),
  group: route({ once: Once, aggregator: Aggregator, key: Text, action: z.enum(['complete', 'discard']) }, endGroup),
  trial: route({ once: Once, body: z.string() }, sendTrial),
};
