import { isUtf8 } from 'node:buffer';
import { bodyText, decodeEnvelope, JSON_TYPE, queueNames, type Sql } from '@vetro/core';
import {
  acquit,
  closeFailures,
  type Database,
  type FailureFilter,
  type FailureWithBody,
  insertOutbox,
  transaction,
} from '@vetro/store';
import { outboxRow } from '../parcels/outbox-row.js';
import { envelopeParcel, type Parcel } from '../parcels/parcel.js';
import { ID_HEADER } from '../stage/receive/entrance.js';
import { CRASHED, suspectKey } from '../stage/receive/quarantine.js';

function parcelOf(flow: string, failure: FailureWithBody, edited: Buffer | undefined): Parcel {
  const queues = queueNames(flow);
  const envelope = decodeEnvelope(failure.envelope.toString());
  if (failure.resumes && !edited) {
    return envelopeParcel(queues.stage(failure.stage), { ...envelope, original: originalOf(failure.original) });
  }
  const { headers, traceparent, tracestate } = envelope.marks;
  const stamps = {
    'content-type': JSON_TYPE,
    [ID_HEADER]: JSON.stringify(failure.id),
    ...(traceparent && { traceparent }),
    ...(tracestate && { tracestate }),
  };
  return {
    queue: queues.incoming,
    key: envelope.partitionKey,
    text: bodyText(edited ?? failure.original),
    document: { id: failure.ref, headers: { ...headers, ...stamps } },
  };
}

/** Text must stay text, as a slice may stand for it; other bytes must stay exact. */
function originalOf(bytes: Buffer): string {
  if (bytes.length === 0) return '';
  return bodyText(isUtf8(bytes) ? bytes.toString() : bytes);
}

/**
 * Sends up to `limit` open failures again, each once however many callers ask, and returns them. A dead letter
 * resumes at its stage; a rejected request, or an `edited` body, enters the flow anew. Any worker's relay sends them.
 */
export function replayFailures(
  database: Database,
  flow: string,
  filter: FailureFilter,
  limit: number,
  edited?: Buffer,
): Promise<FailureWithBody[]> {
  return transaction(database, async (sql: Sql) => {
    const failures = await closeFailures(sql, flow, filter, 'replayed', limit);
    for (const [stage, ofStage] of groupByStage(failures)) {
      // Or its old crashes would convict it again at its next redelivery.
      const crashed = ofStage
        .filter(({ code }) => code === CRASHED)
        .map(({ envelope }) => decodeEnvelope(envelope.toString()));
      if (crashed.length > 0)
        await acquit(
          sql,
          flow,
          stage,
          crashed.flatMap((one) => [suspectKey(one, true), suspectKey(one, false)]),
        );
      await insertOutbox(
        sql,
        flow,
        stage,
        ofStage.map((failure) => outboxRow([parcelOf(flow, failure, edited)], 0)),
      );
    }
    return failures;
  });
}

function groupByStage(failures: readonly FailureWithBody[]): Map<string, FailureWithBody[]> {
  const stages = new Set(failures.map(({ stage }) => stage));
  return new Map([...stages].map((stage) => [stage, failures.filter((failure) => failure.stage === stage)]));
}
