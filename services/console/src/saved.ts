import { bodyBytes } from '@vetro/core';
import { findSaved } from '@vetro/runtime';
import type { FlowScope } from './flow-scope.js';

/** A stage's lasting record of a message, which no sampling touches. */
export interface Saved {
  readonly stage: string;
  readonly isFinal: boolean;
  readonly text: string | null;
}

export async function showSaved({ plans, database }: FlowScope, id: string): Promise<Saved | null> {
  const saved = await findSaved(plans, database, id);
  if (!saved) return null;
  return {
    stage: saved.stage,
    isFinal: saved.isFinal,
    text: saved.reply ? bodyBytes(saved.reply.body).toString() : null,
  };
}
