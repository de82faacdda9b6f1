import type { Failure, FailureFilter } from '@vetro/store';
import type { FlowChoice } from '../options.js';

/** The options that every `failures` command takes. */
export interface FailureChoice extends FlowChoice {
  readonly ref?: readonly string[];
  readonly stage?: string;
  readonly code?: string;
  readonly kind?: 'rejected' | 'dead';
  readonly all?: boolean;
  readonly json?: boolean;
}

export function filterOf(ids: readonly string[], { ref, stage, code, kind }: FailureChoice): FailureFilter {
  return { ids: ids.length > 0 ? ids : undefined, refs: ref, stage, code, kind };
}

/** Names the ids and refs that were asked for and not found. */
export function missingFrom(
  found: readonly Pick<Failure, 'id' | 'ref'>[],
  { ids = [], refs = [] }: FailureFilter,
): string[] {
  return [
    ...ids.filter((id) => !found.some((one) => one.id === id)).map((id) => `id ${JSON.stringify(id)}`),
    ...refs.filter((ref) => !found.some((one) => one.ref === ref)).map((ref) => `ref ${ref}`),
  ];
}
