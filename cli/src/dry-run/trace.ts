/** What one message would come to. With `--json` each is printed as it is. */
export interface MessageTrace {
  /** Where it starts in the file. */
  readonly line: number;
  readonly id: string | undefined;
  readonly outcome: 'passed' | Ending['kind'];
  readonly stages: readonly StageTrace[];
}

export interface StageTrace {
  readonly stage: string;
  /** The message's id, or that of a part which it was split into. */
  readonly id: string | undefined;
  /** The keys that the stage would set, as public JSON. */
  adds: Record<string, unknown>;
  headers: Record<string, string>;
  readonly skipped: string[];
  readonly writes: Write[];
  readonly publishes: Published[];
  reply?: unknown;
  /** The stage that it would go to. */
  next?: string | undefined;
  ending?: Ending;
}

/** One statement that changes rows. */
export interface Published {
  /** A queue's name, or words such as `topic Ledger on legacy`. */
  readonly queue: string;
  readonly body: unknown;
  readonly key?: string | null;
  readonly routingKey?: string;
  readonly type?: string | undefined;
  readonly tombstone?: true;
}

export interface Write {
  /** `insert`, `update`, `delete` or `merge`. */
  readonly verb: string;
  readonly table: string;
  readonly rows: number;
}

/** Why a message would go no further. */
export interface Ending {
  readonly kind: 'rejected' | 'failed' | 'duplicate' | 'unknown';
  readonly code: string;
  readonly reason: string;
}

export function emptyTrace(stage: string, id: string | undefined): StageTrace {
  return { stage, id, adds: {}, headers: {}, skipped: [], writes: [], publishes: [] };
}
