import type { Envelope } from '@vetro/core';
import { enter, ID_HEADER } from '@vetro/runtime';
import type { FlowScope } from './flow-scope.js';
import { Refusal } from './refusal.js';

/** Tries a body on the flow's entrance, so that a typing mistake is shown at once and is not stored as a failure. */
export function checkEntry({ flow, tuning }: FlowScope, body: Buffer, id: string): Envelope {
  const { envelope, rejection } = enter(
    flow,
    { body, headers: { [ID_HEADER]: JSON.stringify(id) } },
    tuning,
    Date.now(),
  );
  if (rejection) throw new Refusal(422, rejection.code, rejection.message, rejection.fields);
  return envelope;
}
