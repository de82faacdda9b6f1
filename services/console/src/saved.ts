import { bodyBytes, publicJsonOfSlice, type Reply } from '@vetro/core';
import { findInbox } from '@vetro/store';
import type { FlowScope } from './flow-scope.js';

/** A stage's lasting record of a message, which no sampling touches. */
export interface Saved {
  readonly stage: string;
  /** Whether the message got its answer there, and did not only pass. */
  readonly isFinal: boolean;
  readonly text: string | null;
}

interface InboxResult {
  readonly slices?: [string, string][];
  readonly stopped?: boolean;
  readonly reply?: Reply;
}

/** From the last stage that has one, up to the one that answers. */
export async function findSaved({ flow, plans, database, stem }: FlowScope, id: string): Promise<Saved | null> {
  for (const { inboxTable, stage, place } of plans.filter((plan) => plan.place !== 'afterwards').reverse()) {
    const answers = place === 'answering';
    if (inboxTable) {
      const [row] = await inboxTable.find([id], database);
      if (row) return { stage: stage.name, isFinal: answers, text: publicJsonOfSlice(row.text) };
      continue;
    }
    const [entry] = await findInbox(database, stem, stage.name, [id]);
    if (!entry) continue;
    const { slices = [], stopped = false, reply } = JSON.parse(entry.result) as InboxResult;
    const output = slices.find(([name]) => name === flow.options.output?.name)?.[1];
    const text = reply ? bodyBytes(reply.body).toString() : output === undefined ? null : publicJsonOfSlice(output);
    return { stage: stage.name, isFinal: answers || stopped, text };
  }
  return null;
}
