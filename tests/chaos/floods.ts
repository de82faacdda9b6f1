import type { Observations } from './scenario.js';
import { disturbancesAffecting } from './timeline.js';
import type { Report } from './violations.js';

/** An output, and one repeat in case its confirmation was still outstanding when the blockage began. */
const COPIES_WHEN_UNDISTURBED = 2;
/** Other faults can add repeats. A blockage is too short for many of them to hit the same output. */
const MOST_COPIES = 4;

/** Checks that a worker which waits for one blocked destination does not keep resending to the others. */
export function checkFloods({ heard, timeline }: Pick<Observations, 'heard' | 'timeline'>, report: Report): void {
  for (const blockage of timeline.blockages) {
    // One of the disturbances is the fault that made this blockage.
    const otherFaults = Math.max(disturbancesAffecting(timeline, blockage) - 1, 0);
    const limit = Math.min(COPIES_WHEN_UNDISTURBED + otherFaults, MOST_COPIES);
    const copies = new Map<string, number>();
    for (const { queue, id, atMs } of heard) {
      // A failure is announced again for each repeat or replay of its message, so those are not copies.
      if (queue === 'rejected' || queue === 'dead' || atMs < blockage.fromMs || atMs > blockage.toMs) continue;
      const output = `${id} on ${queue}`;
      copies.set(output, (copies.get(output) ?? 0) + 1);
    }
    for (const [output, count] of copies) {
      if (count <= limit) continue;
      report(
        'flood of copies',
        `${output} came ${count} times while ${blockage.queue} was blocked; the limit is ${limit}`,
      );
    }
  }
}
