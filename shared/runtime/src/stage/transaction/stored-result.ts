import { type Envelope, type Marks, OpenMessage, type Reply } from '@vetro/core';
import type { InboxEntry } from '@vetro/store';
import type { StagePlan } from '../plan.js';
import type { Passed, Recalled } from '../result.js';

/** The JSON in an inbox row: what the stage made of the message, which every repeat gets again. */
export interface StoredResult extends Pick<Marks, 'headers' | 'published' | 'consumed' | 'bodyDigest' | 'submission'> {
  readonly slices?: [string, string][] | undefined;
  readonly stopped?: boolean | undefined;
  readonly reply?: Reply | undefined;
}

/** Without `passed`, it is the row of a stage that changes nothing, which often spares an update at the commit. */
export function inboxEntryOf({ place, next }: StagePlan, envelope: Envelope, passed?: Passed): InboxEntry {
  const { id, fingerprint } = envelope;
  const message = passed?.message;
  const { headers, published, consumed, bodyDigest, submission } = message?.marks ?? envelope.marks;
  // After the caller's answer, only a replay on its way to a later stage asks for the result again.
  const isAskedFor = place !== 'afterwards' || (next !== undefined && !message?.stopped);
  const result: StoredResult = isAskedFor
    ? {
        slices: message?.changes && [...message.changes],
        stopped: message?.stopped || undefined,
        reply: passed?.effects.reply,
        headers,
        published,
        consumed,
        bodyDigest,
        submission,
      }
    : { bodyDigest };
  return { id, fingerprint, result: JSON.stringify(result) };
}

export function recall(fingerprint: string, result: StoredResult): Recalled {
  const { slices = [], headers, published, consumed, stopped, reply, bodyDigest, submission } = result;
  return {
    fingerprint,
    bodyDigest,
    submission,
    restore(envelope) {
      const message = new OpenMessage(envelope);
      for (const [name, slice] of slices) message.setSlice(name, slice);
      if (headers) message.mark({ headers });
      if (published) message.mark({ published });
      if (consumed) message.mark({ consumed });
      if (stopped) message.stop();
      return { message, reply };
    },
  };
}
