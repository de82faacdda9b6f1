import { checkOptions, type Executor, type MessageView, NEEDED, OPTIONAL, only } from '@vetro/core';
import type { IdempotentRepository } from '@vetro/store';
import { z } from 'zod';

/** What `idempotent` guards, and how it remembers ids. */
export interface IdempotentOptions<Steps = readonly Executor[]> {
  /** Consumers of one flow with the same name share their ids. The stage's name unless set. */
  readonly name?: string;
  /** What makes two messages the same. The message's id unless set. */
  id?(message: MessageView): string | number | bigint | null | undefined;
  /** The steps that a duplicate skips. Without any, a duplicate ends here. */
  readonly steps?: Steps;
  /** False lets a duplicate in, flagged by the header `duplicate`. */
  readonly skipDuplicate?: boolean;
  /** False only looks on entry and records on success, so duplicates that overlap can both pass. */
  readonly eager?: boolean;
  /** False keeps the id of a message that failed. */
  readonly removeOnFailure?: boolean;
  /** True keeps the id once `steps` have passed, even if a later step of the stage fails. */
  readonly completionEager?: boolean;
  /** How long an id is remembered. Seven days unless set. */
  readonly ttlMs?: number;
  /** Unless set, Redis where `REDIS_URL` is set and otherwise Postgres. */
  readonly repository?: 'postgres' | 'redis' | IdempotentRepository;
}

const { flag, text, steps, whole } = OPTIONAL;
const { call } = NEEDED;

const OPTIONS = only<IdempotentOptions>({
  name: text,
  id: OPTIONAL.call,
  steps,
  skipDuplicate: flag,
  eager: flag,
  removeOnFailure: flag,
  completionEager: flag,
  ttlMs: whole(1),
  repository: z
    .union(
      [z.enum(['postgres', 'redis']), z.object({ claim: call, complete: call, release: call })],
      'must be postgres, redis or an idempotent repository',
    )
    .optional(),
});

export function checkIdempotentOptions(options: IdempotentOptions): void {
  checkOptions(options.name ?? 'Idempotent', OPTIONS, options);
}
