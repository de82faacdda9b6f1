import { groupBy } from './group-by.js';
import type { Observations } from './scenario.js';
import { disturbancesAround, timesOf } from './timeline.js';
import type { Report } from './violations.js';

/** An output, and one repeat in case its confirmation was outstanding when a destination became blocked. */
const COPIES_WHEN_UNDISTURBED = 2;
/** Each fault can add a repeat, but few of them hit the same output however dense they are. */
const MOST_COPIES = 5;

/** Checks that a worker which waits, for a destination or a lock, does not keep resending what has been confirmed. */
export function checkFloods(
  { heard, timeline, sentAtMs, resent }: Omit<Observations, 'retries'>,
  report: Report,
): void {
  // A failure is announced again for each repeat or replay of its message, so those are not copies.
  const outputs = heard.filter(({ queue }) => queue !== 'rejected' && queue !== 'dead');
  for (const [output, copies] of groupBy(outputs, ({ queue, id }) => `${id} on ${queue}`)) {
    if (copies.length <= COPIES_WHEN_UNDISTURBED) continue;
    const id = copies[0]?.id ?? '';
    const faults = disturbancesAround(timeline, copies, sentAtMs?.get(id));
    // Where a stage that stores nothing publishes, it does so again for each repeat.
    const repeats = sentAtMs ? (resent?.get(id) ?? 0) : 0;
    const limit = Math.min(COPIES_WHEN_UNDISTURBED + faults, MOST_COPIES) + repeats;
    if (copies.length <= limit) continue;
    report('flood of copies', `${output} came ${copies.length} times, and the limit is ${limit}: ${timesOf(copies)}`);
  }
}
