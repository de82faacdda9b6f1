import { type Clock, dependency } from '@vetro/core';

/** Wakes one sweep at the earliest time that anybody has asked for since it last looked. */
class Alarm {
  private ringsAt = Number.POSITIVE_INFINITY;
  private cancel: (() => void) | undefined;
  private wake: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** Call it before looking, so that nothing asked for meanwhile is missed. */
  reset(): void {
    this.ringsAt = Number.POSITIVE_INFINITY;
  }

  ringIn(delayMs: number): void {
    const ringsAt = this.clock.now() + Math.ceil(delayMs);
    if (ringsAt >= this.ringsAt) return;
    this.ringsAt = ringsAt;
    this.arm();
  }

  wait(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.cancel?.();
        this.wake = undefined;
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.wake = wake;
      signal.addEventListener('abort', wake);
      if (signal.aborted) wake();
      else this.arm();
    });
  }

  private arm(): void {
    if (!this.wake) return;
    const delayMs = this.ringsAt - this.clock.now();
    this.cancel?.();
    if (delayMs <= 0) this.wake();
    else this.cancel = this.clock.after(delayMs, this.wake);
  }
}

/** A worker's alarms, one for each of its aggregators, by stage. */
export const ALARMS = dependency('aggregation alarms', {
  start({ clock }) {
    const alarms = new Map<string, Alarm>();
    return (stage: string): Alarm => {
      if (!alarms.has(stage)) alarms.set(stage, new Alarm(clock));
      return alarms.get(stage) as Alarm;
    };
  },
});

/** Tells workers that a controller has completed groups. */
export const GROUPS_CHANNEL = 'vetro_groups';
