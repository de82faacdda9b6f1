import { JSON_TYPE, publicJsonOfSlice, type Reply, type Sql } from '@vetro/core';
import { findInbox, internalSql } from '@vetro/store';
import type { StagePlan } from '../stage/plan.js';
import type { StoredResult } from '../stage/transaction/stored-result.js';

/** What the first commit under an id left at one stage. */
export interface Saved {
  readonly stage: string;
  readonly fingerprint: string;
  /** Whether the message got its answer there, and did not only pass. */
  readonly isFinal: boolean;
  readonly reply: Reply | undefined;
}

const replyOf = (slice: string): Reply => ({ body: `t${publicJsonOfSlice(slice)}`, contentType: JSON_TYPE });

/** From the last of these stages that has a record of the id, up to the one that answers. */
export async function findSaved(plans: readonly StagePlan[], sql: Sql, id: string): Promise<Saved | undefined> {
  for (const { inboxTable, stage, storedName, place, stem, flow } of plans
    .filter((plan) => plan.place !== 'afterwards')
    .reverse()) {
    const answers = place === 'answering';
    if (inboxTable) {
      const [row] = await inboxTable.find([id], sql);
      if (row) return { stage: stage.name, fingerprint: row.fingerprint, isFinal: answers, reply: replyOf(row.text) };
      continue;
    }
    const [entry] = await findInbox(internalSql(sql), stem, storedName, [id]);
    if (!entry) continue;
    const { slices = [], stopped = false, reply } = JSON.parse(entry.result) as StoredResult;
    const output = slices.find(([name]) => name === flow.options.output?.name)?.[1];
    return {
      stage: stage.name,
      fingerprint: entry.fingerprint,
      isFinal: answers || stopped,
      reply: reply ?? (output === undefined ? undefined : replyOf(output)),
    };
  }
  return undefined;
}

/** The stages that have committed this id. A replay does not make them write or publish again. */
export async function committedStages(plans: readonly StagePlan[], sql: Sql, id: string): Promise<string[]> {
  const stages: string[] = [];
  for (const { inboxTable, stage, storedName, stem } of plans) {
    const rows = [
      ...(await findInbox(internalSql(sql), stem, storedName, [id])),
      ...((await inboxTable?.find([id], sql)) ?? []),
    ];
    if (rows.length > 0) stages.push(stage.name);
  }
  return stages;
}
