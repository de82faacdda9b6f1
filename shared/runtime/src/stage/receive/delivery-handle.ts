import { assert } from '@vetro/core';
import type { Delivery } from '@vetro/transport';
import type { AckHandle, FinishedMessage } from '../ack-handle.js';

export class DeliveryHandle implements AckHandle {
  isGivenBack = false;
  /** The messages that have finished, in case the delivery is given back and they need receipts. */
  finished: FinishedMessage[] | undefined;
  private holds = 1;

  constructor(
    readonly delivery: Delivery,
    readonly urgent: boolean,
    readonly isAnonymous: boolean,
    /** What it takes once opened, which for a compressed body is more than came. */
    readonly bytes: number,
    private readonly onReleased: (handle: DeliveryHandle) => void,
  ) {}

  hold(): void {
    assert(this.holds > 0, 'a delivery gets no new job after its acknowledgement');
    this.holds++;
  }

  release(finished?: FinishedMessage): void {
    assert(this.holds > 0, 'each hold on a delivery is released once');
    if (finished && (this.holds > 1 || this.isGivenBack)) {
      this.finished ??= [];
      this.finished.push(finished);
    }
    if (--this.holds === 0) this.onReleased(this);
  }

  giveBack(): void {
    this.isGivenBack = true;
    this.release();
  }
}
