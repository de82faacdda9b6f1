/** What a group has committed for one partition. */
export interface Checkpoint {
  readonly partition: number;
  /** Everything before it is acknowledged. */
  readonly offset: number;
  /** Nothing from here on has been delivered: a consumer commits a higher ceiling before it goes further. */
  readonly ceiling: number;
}

/** Past an offset that another tool committed, this many records count as possibly started. */
const FOREIGN_WINDOW = 10_000;

/** The text that is committed beside the offset. */
export const noteOf = (topicId: string, { ceiling }: Checkpoint): string => `vetro1:${topicId}:${ceiling}`;

export function checkpointOf(topicId: string, partition: number, offset: number, note: string | null): Checkpoint {
  const [, committedId, ceiling] = /^vetro1:([\w-]*):(\d+)$/.exec(note ?? '') ?? [];
  // An offset into an earlier topic of the same name would skip the new one's records.
  if (offset < 0 || (committedId && topicId && committedId !== topicId)) return { partition, offset: 0, ceiling: 0 };
  return { partition, offset, ceiling: ceiling ? Number(ceiling) : offset + FOREIGN_WINDOW };
}
