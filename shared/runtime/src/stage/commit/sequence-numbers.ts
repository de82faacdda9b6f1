import { decodeEnvelope } from '@vetro/core';
import type { Ordering } from '@vetro/store';
import { joined } from '../../joined.js';
import { envelopeMessage, type OutboxMessage } from '../../outbox/outbox-message.js';
import type { StageScope } from '../scope.js';
import type { Settlement } from '../settlement.js';

/** Gives each envelope the next number of its key at the stage it goes to. It must commit with their outbox row. */
export async function numbered(
  messages: readonly OutboxMessage[],
  stage: string,
  ordering: Ordering,
): Promise<OutboxMessage[]> {
  const left = new Map<string, number>();
  for (const { key, document } of messages) if (!document) left.set(key, (left.get(key) ?? 0) + 1);
  if (left.size === 0) return [...messages];
  const last = await ordering.issue(stage, left);
  return messages.map((message) => {
    if (message.document) return message;
    const after = (left.get(message.key) as number) - 1;
    left.set(message.key, after);
    const envelope = decodeEnvelope(message.text);
    return envelopeMessage(message.queue, {
      ...envelope,
      marks: { ...envelope.marks, sequence: (last.get(message.key) as number) - after },
    });
  });
}

/**
 * Ordered mode's part of a commit. It moves each key on to its next number, numbers what goes to the next stage, and
 * sends the parked messages that are now due. It returns the keys that moved on, unless it has revised a job whose
 * number another worker has used.
 */
export async function advanceSequences(
  settlements: readonly Settlement[],
  ordering: Ordering,
  { stage, plan }: StageScope,
): Promise<string[] | 'superseded'> {
  const stored = settlements.filter(({ isStored }) => isStored);
  const ended = stored
    .filter(({ job, retry }) => !retry && job.envelope.marks.sequence !== undefined)
    .map(({ job }) => job);
  const places = ended.map(({ envelope }) => ({
    key: envelope.partitionKey,
    sequence: envelope.marks.sequence as number,
  }));
  const { advanced, due } = await ordering.advance(stage, places);
  const superseded = ended.filter(({ envelope }) => !advanced.has(envelope.partitionKey));
  for (const job of superseded) job.revise({ kind: 'superseded' });
  if (superseded.length > 0) return 'superseded';

  const unnumbered = joined(stored, ({ messages }) => messages.splice(0));
  const messages = plan.next ? await numbered(unnumbered, plan.next.name, ordering) : unnumbered;
  for (const envelope of due)
    messages.push(envelopeMessage(plan.queues.stage(stage), decodeEnvelope(envelope.toString())));
  // They share one outbox row, so every settlement waits for all of them.
  (stored[0] as Settlement).messages = messages;
  return [...advanced];
}
