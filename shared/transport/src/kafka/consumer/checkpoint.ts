import { decodeRanges, encodeRanges, type OffsetRange } from './offset-ranges.js';

/** What a group has committed for one partition. */
export interface Checkpoint {
  readonly partition: number;
  /** Everything before it is acknowledged. */
  readonly offset: number;
  /** Nothing from here on has been delivered: a consumer commits a higher ceiling before it goes further. */
  readonly ceiling: number;
  /** Records past `offset` that are acknowledged too. They are committed only when the partition is handed over. */
  readonly acknowledged?: readonly OffsetRange[] | undefined;
  /** When the group first read a source that starts at `latest`, in milliseconds since the epoch. */
  readonly startedAt?: number | undefined;
}

export interface TopicCheckpoint extends Checkpoint {
  readonly topic: string;
}

export interface StoredCheckpoint extends TopicCheckpoint {
  /** The group has no offset for the partition. */
  readonly isMissing: boolean;
}

/** Past an offset that another tool committed, this many records count as possibly started. */
const FOREIGN_WINDOW = 10_000;

/** The default of the broker's `offset.metadata.max.bytes`. */
const MAX_NOTE_BYTES = 4096;

const STARTED_AT = /^(vetro[12]:[^@]*)@(\d{1,15})$/;
const PLAIN_NOTE = /^vetro1:([\w-]*):(\d+)$/;
const EXTENDED_NOTE = /^vetro2:([\w-]*):(\d+):(\d+):([\w-]+)$/;

/**
 * The text that is committed beside the offset. It is `vetro1:<topic id>:<ceiling>`, unless records past the offset are
 * acknowledged and the list of them fits. Then it is `vetro2:<topic id>:<ceiling>:<offset>:<acknowledged>`.
 *
 * Release 0.1 reads only the first form. It takes the second for another tool's note, so it starts at the committed
 * offset and delivers the acknowledged records again. It then cannot compare topic ids, so `Group.handOver` does that.
 *
 * Either form ends in `@<startedAt>` for a source that starts at `latest`. Release 0.1 has no such sources.
 */
export function noteOf(topicId: string, { offset, ceiling, acknowledged = [], startedAt }: Checkpoint): string {
  const suffix = startedAt === undefined ? '' : `@${startedAt}`;
  const ranges = encodeRanges(acknowledged, offset);
  const extended = ranges && `vetro2:${topicId}:${ceiling}:${offset}:${ranges}${suffix}`;
  return extended && extended.length <= MAX_NOTE_BYTES ? extended : `vetro1:${topicId}:${ceiling}${suffix}`;
}

export function checkpointOf(topicId: string, partition: number, offset: number, note: string | null): Checkpoint {
  const [, plain, startedAt] = STARTED_AT.exec(note ?? '') ?? [];
  if (plain) return { ...checkpointOf(topicId, partition, offset, plain), startedAt: Number(startedAt) };
  const [, committedId, ceiling, base, ranges] = PLAIN_NOTE.exec(note ?? '') ?? EXTENDED_NOTE.exec(note ?? '') ?? [];
  // An offset into an earlier topic of the same name would skip the new one's records.
  if (offset < 0 || (committedId && topicId && committedId !== topicId)) return { partition, offset: 0, ceiling: 0 };
  const checkpoint = { partition, offset, ceiling: ceiling ? Number(ceiling) : offset + FOREIGN_WINDOW };
  // If a tool has moved the offset and kept the note, the operator wants every record from the new offset on.
  return ranges && Number(base) === offset ? { ...checkpoint, acknowledged: decodeRanges(ranges, offset) } : checkpoint;
}
