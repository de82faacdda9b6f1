import { type Clock, type HealthCheck, Outage, withHealthCheck } from '@vetro/core';
import type { Server, World } from './world.js';

/** An outage that lasts this much longer is still there when the worker's health check arrives. */
const CHECKED_WITHIN_MS = 500;

/** One process, from its start to its end. A frozen process hears nothing until it thaws, and a dead one never does. */
export class Life {
  dead = false;
  isStopping = false;
  /** Its timers that have neither fired nor been cancelled. */
  readonly timers = new Set<object>();
  /** The servers that have failed one of its calls. */
  readonly failedBy = new Set<Server>();
  /** It has died, frozen or run out of time to stop, so other processes may have to redo its work. */
  hasLeftWork = false;
  private missed: (() => void)[] | undefined;

  constructor(
    readonly name: string,
    readonly world: World,
  ) {}

  readonly clock: Clock = {
    now: () => this.world.now,
    after: (delayMs, callback) => {
      const timer = {};
      this.timers.add(timer);
      const cancel = this.later(delayMs, () => this.timers.delete(timer) && callback());
      return () => {
        this.timers.delete(timer);
        cancel();
      };
    },
  };

  get frozen(): boolean {
    return this.missed !== undefined;
  }

  later(delayMs: number, run: () => void): () => void {
    return this.world.after(delayMs, () => {
      if (this.missed) this.missed.push(run);
      else if (!this.dead) run();
    });
  }

  freeze(): void {
    this.missed ??= [];
  }

  thaw(): void {
    const missed = this.missed ?? [];
    this.missed = undefined;
    for (const run of missed) this.later(0, run);
    // The fleet is not at rest before these have run.
    this.world.pendingCalls++;
    this.world.after(1, () => this.world.pendingCalls--);
  }

  /** Sends a request. `arrive` runs at the server, which must then call `answer` exactly once. */
  request(arrive: () => void, delayMs = this.world.latencyMs()): void {
    if (this.dead) return;
    this.world.pendingCalls++;
    this.world.after(delayMs, arrive);
  }

  answer(hear: () => void): void {
    this.world.after(this.world.latencyMs(), () => {
      this.world.pendingCalls--;
      if (this.missed) this.missed.push(hear);
      else if (!this.dead) hear();
    });
  }

  /** A request and its answer, each of which takes time and can be lost. */
  call<Result>(server: Server, what: string, apply: () => Result): Promise<Result> {
    const { world } = this;
    return new Promise((resolve, reject) => {
      const fail = (how: string): void => {
        world.note(this.name, `${what} ${how}`);
        const outage = this.outage(server);
        this.answer(() => reject(outage));
      };
      this.request(() => {
        if (world.isDown(server) || world.flakes()) return fail('refused');
        world.note(this.name, what);
        const result = apply();
        if (world.flakes()) fail('unanswered');
        else this.answer(() => resolve(result));
      });
    });
  }

  /** The error for a call that the server has failed, with its health check, as a real client throws it. */
  outage(server: Server): Outage {
    const { world } = this;
    this.failedBy.add(server);
    const isConfirmed = world.confirmsOutages || world.downUntil[server] - world.now < CHECKED_WITHIN_MS;
    const outage = new Outage(`the ${server} is unavailable (failure ${world.failureNumber(server)})`);
    return withHealthCheck(outage, { ...this.healthCheck(server), isConfirmed });
  }

  healthCheck(server: Server): HealthCheck {
    const run = (): Promise<void> =>
      new Promise((resolve, reject) =>
        this.request(() => {
          const isDown = this.world.isDown(server);
          this.world.note(this.name, isDown ? 'health check fails' : 'health check passes');
          this.answer(() => (isDown ? reject(new Outage(`the ${server} is still unavailable`)) : resolve()));
        }),
      );
    return { subject: server, run };
  }
}
