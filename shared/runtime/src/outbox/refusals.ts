// A message that the broker refuses for good becomes a dead letter. Its stage has already committed, so replaying that
// dead letter only sends the same message again.

import {
  bodyBytes,
  bodyText,
  decodeEnvelope,
  digest,
  type Envelope,
  encodeEnvelope,
  isOutage,
  JSON_TYPE,
  type Log,
  Outage,
  queueNames,
  reasonOf,
  Slices,
} from '@vetro/core';
import { type BatchRecord, type NewFailure, REFUSED_OUTPUT, storableText } from '@vetro/store';
import { RUNTIME_LOGS } from '../logs.js';
import type { Outages } from '../outages.js';
import type { Platform } from '../platform.js';
import { announcementOf } from './announcement.js';
import type { Document, OutboxMessage } from './outbox-message.js';
import { outboxRow } from './outbox-row.js';
import { unpacked } from './packing.js';
import type { Refusal } from './queue-lane.js';

const ID_LENGTH = 600;
const REASON_LENGTH = 2000;

interface Sender {
  readonly flowName: string;
  readonly stage: string;
  readonly platform: Platform;
  readonly log: Log;
  readonly outages: Outages;
}

export async function storeRefusals(refusals: readonly Refusal[], sender: Sender): Promise<void> {
  const { flowName, stage, platform, log } = sender;
  const { dead, rejected } = queueNames(platform.tuning.prefix + flowName);
  for (const { message: outgoing, reason } of refusals) {
    const { queue } = outgoing;
    if (queue === dead || queue === rejected) {
      log.coded(RUNTIME_LOGS.announcementRefused, { queue, reason });
      continue;
    }
    const [message] = unpacked(outgoing) as [OutboxMessage];
    const inner = message.document ? undefined : decodeEnvelope(message.text);
    const failure = failureOf(message, inner, reason, platform.clock.now());
    const { id, code, fields } = failure;
    const headers = { 'content-type': JSON_TYPE };
    const document = { id, headers, source: `/vetro/${flowName}`, type: `${flowName}.dead` };
    const submission = inner?.marks.submission;
    const outcome = { status: 'failed', id, stage, code, reason: failure.reason, fields } as const;
    await sender.outages.endure(() =>
      store(sender, {
        failures: [failure],
        outbox: [outboxRow([{ queue: dead, key: id, text: announcementOf(failure, stage), document }], 0)],
        outcomes: submission ? [{ submission, outcome }] : [],
      }),
    );
    log.coded(RUNTIME_LOGS.outputRefused, { queue, messageId: id, reason });
  }
}

/** The message that a stored failure holds, if the failure is a refusal. */
export function refusedMessageOf({ marks, partitionKey }: Envelope, body: Buffer): OutboxMessage | undefined {
  if (!marks.refused) return undefined;
  const document = marks.refused.document as Document | undefined;
  return { queue: marks.refused.queue, key: partitionKey, text: document ? bodyText(body) : body.toString(), document };
}

function failureOf(message: OutboxMessage, inner: Envelope | undefined, why: string, now: number): NewFailure {
  const { queue, key, text, document } = message;
  const id = storableText(document?.id ?? inner?.id ?? '', ID_LENGTH);
  const original = document ? bodyBytes(text) : Buffer.from(text);
  const fingerprint = REFUSED_OUTPUT + digest(queue + digest(original));
  const envelope = encodeEnvelope({
    id,
    partitionKey: key,
    fingerprint,
    flowVersion: inner?.flowVersion ?? '',
    enteredAt: inner?.enteredAt ?? now,
    attempts: 0,
    marks: { refused: { queue, document } },
    original: '',
    slices: Slices.NONE,
  });
  return {
    id,
    fingerprint,
    kind: 'dead',
    code: 'refused',
    reason: storableText(`The broker refused the message for ${queue}: ${why}`, REASON_LENGTH),
    fields: [],
    attempts: 1,
    original,
    envelope: Buffer.from(envelope),
    resumes: true,
    traceparent: inner?.marks.traceparent,
  };
}

async function store({ platform, stage }: Sender, record: BatchRecord): Promise<void> {
  const transaction = await platform.store.begin();
  try {
    await Promise.all([transaction.record(stage, record), transaction.commit()]);
  } catch (cause) {
    await transaction.rollBack();
    throw isOutage(cause) ? cause : new Outage(`A failure cannot be stored: ${reasonOf(cause)}`, { cause });
  }
}
