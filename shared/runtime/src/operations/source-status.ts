import { type BrokerSource, reasonOf, systemClock, within } from '@vetro/core';
import type { FlowBrokers } from '../flow/brokers.js';
import { sourceLabel } from './endpoint-labels.js';

export interface SourceStatus {
  readonly name: string;
  /** Its topics or queue, broker and format, in words. */
  readonly label: string;
  /** The consumer group's lag, or the queue's depth. Null while its broker cannot say. */
  readonly backlog: number | null;
  /** Why the backlog is unknown. */
  readonly problem: string | null;
}

/** It never throws, and waits only so long, so that one broker's outage hides no other figure. */
export async function readSourceStatus(
  source: BrokerSource,
  brokers: FlowBrokers,
  patienceMs: number,
): Promise<SourceStatus> {
  const known = { name: source.name, label: sourceLabel(source) };
  const late = (): Error => new Error(`Its broker did not answer within ${patienceMs / 1000} s`);
  try {
    const { messages } = await within(systemClock, patienceMs, brokers.backlog(source), late);
    return { ...known, backlog: messages, problem: null };
  } catch (error) {
    return { ...known, backlog: null, problem: reasonOf(error) };
  }
}

/**
 * The first stage's backlog: its own queue's, and that of each source that can be read. An autoscaler must still see
 * one source's backlog grow while another's broker is down, but must not take that outage for an empty queue.
 */
export function backlogWith(own: number | null, sources: readonly Pick<SourceStatus, 'backlog'>[]): number | null {
  if (own === null) return null;
  const total = sources.reduce((sum, { backlog }) => sum + (backlog ?? 0), own);
  return total === 0 && sources.some(({ backlog }) => backlog === null) ? null : total;
}
