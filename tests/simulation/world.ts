import { type Clock, Outage } from '@vetro/core';

export type Server = 'store' | 'broker' | 'repository' | 'api';

interface Event {
  readonly at: number;
  run: (() => void) | undefined;
}

const MOST_STEPS = 200_000;
const RESOLVED = Promise.resolve();

/** All time and chance of one run. Nothing happens but what it starts, one event at a time. */
export class World {
  now = 0;
  steps = 0;
  /** The share of calls that fail by themselves: half before they take effect, half after. */
  flakiness = 0;
  readonly downUntil: Record<Server, number> = { store: 0, broker: 0, repository: 0, api: 0 };
  readonly violations: string[] = [];
  /** What happened, so that a test can tell that the faults do strike. */
  readonly seen = new Set<string>();
  /** Latest first. */
  private readonly events: Event[] = [];
  private state: number;

  constructor(
    seed: number,
    private readonly print?: (line: string) => void,
  ) {
    this.state = Math.imul(seed, 0x9e3779b1);
  }

  readonly random = (): number => {
    this.state = (this.state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };

  below(limit: number): number {
    return Math.floor(this.random() * limit);
  }

  chance(share: number): boolean {
    return this.random() < share;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)] as Item;
  }

  latencyMs(): number {
    return this.below(this.chance(0.05) ? 40 : 3);
  }

  isDown(server: Server): boolean {
    return this.now < this.downUntil[server];
  }

  note(who: string, what: string): void {
    this.seen.add(what);
    this.print?.(`${this.now} ${who} ${what}`);
  }

  after(delayMs: number, run: () => void): () => void {
    const event: Event = { at: this.now + Math.max(delayMs, 0), run };
    const { events } = this;
    let place = events.length;
    for (; place > 0 && (events[place - 1] as Event).at <= event.at; place--)
      events[place] = events[place - 1] as Event;
    events[place] = event;
    return () => {
      event.run = undefined;
    };
  }

  /** Runs events until the condition holds, and says whether it did in time. */
  runUntil(condition: () => boolean, withinMs: number): Promise<boolean> {
    const { events } = this;
    const endsAt = this.now + withinMs;
    const lastStep = this.steps + MOST_STEPS;
    return new Promise((resolve, reject) => {
      const step = (): void => {
        try {
          const holds = condition();
          while (events.length > 0 && !events.at(-1)?.run) events.pop();
          const event = events.at(-1);
          if (holds || !event || event.at > endsAt || this.steps >= lastStep) {
            resolve(holds);
            return;
          }
          events.pop();
          this.now = event.at;
          this.steps++;
          event.run?.();
          void RESOLVED.then(stepAfterPromises);
        } catch (error) {
          reject(error);
        }
      };
      // Called from a promise, a tick comes only when no promise has anything left to do.
      const stepAfterPromises = (): void => process.nextTick(step);
      void RESOLVED.then(stepAfterPromises);
    });
  }
}

/** One process, from its start to its end. Frozen, it hears nothing until it thaws; dead, nothing ever. */
export class Life {
  dead = false;
  /** Its timers that have neither fired nor been cancelled. */
  readonly timers = new Set<object>();
  /** The servers that have failed a call of its. */
  readonly failedBy = new Set<Server>();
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
  }

  /** A request and its answer, each of which takes time and can be lost. `cut` hears that the connection broke. */
  call<Result>(server: Server, what: string, apply: () => Result | Promise<Result>, cut?: () => void): Promise<Result> {
    const { world } = this;
    return new Promise((resolve, reject) => {
      if (this.dead) return;
      const refuse = (error: unknown): void => void this.later(world.latencyMs(), () => reject(error));
      const fail = (how: string): void => {
        world.note(this.name, `${what} ${how}`);
        this.failedBy.add(server);
        cut?.();
        refuse(new Outage(`the ${server} is unavailable`));
      };
      const answer = (result: Result): void => {
        if (world.chance(world.flakiness / 2)) fail('unanswered');
        else this.later(world.latencyMs(), () => resolve(result));
      };
      world.after(world.latencyMs(), () => {
        if (world.isDown(server) || world.chance(world.flakiness / 2)) return fail('refused');
        world.note(this.name, what);
        try {
          const result = apply();
          if (result instanceof Promise) result.then(answer, refuse);
          else answer(result);
        } catch (error) {
          refuse(error);
        }
      });
    });
  }
}
