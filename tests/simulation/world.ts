import { type Clock, Outage } from '@vetro/core';

export type Server = 'store' | 'broker' | 'repository' | 'api';

interface Event {
  readonly at: number;
  run: (() => void) | undefined;
}

/** Called from a promise, it resumes only when no promise has anything left to do. */
const afterPromises = (resume: (value: unknown) => void): void => process.nextTick(resume);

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
    let place = this.events.length;
    while (place > 0 && (this.events[place - 1] as Event).at <= event.at) place--;
    this.events.splice(place, 0, event);
    return () => {
      event.run = undefined;
    };
  }

  /** Runs events until the condition holds, and says whether it did in time. */
  async runUntil(condition: () => boolean, withinMs: number): Promise<boolean> {
    const endsAt = this.now + withinMs;
    await Promise.resolve();
    for (let left = 200_000; left > 0; left--) {
      await new Promise(afterPromises);
      if (condition()) return true;
      while (this.events.length > 0 && !this.events.at(-1)?.run) this.events.pop();
      if ((this.events.at(-1)?.at ?? Number.POSITIVE_INFINITY) > endsAt) return false;
      const event = this.events.pop() as Event;
      this.now = event.at;
      this.steps++;
      event.run?.();
    }
    return false;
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
    const fail = (how: string): never => {
      world.note(this.name, how);
      this.failedBy.add(server);
      cut?.();
      throw new Outage(`the ${server} is unavailable`);
    };
    const serve = async (): Promise<Result> => {
      if (world.isDown(server) || world.chance(world.flakiness / 2)) fail(`${what} refused`);
      world.note(this.name, what);
      const result = await apply();
      if (world.chance(world.flakiness / 2)) fail(`${what} unanswered`);
      return result;
    };
    return new Promise((resolve, reject) => {
      if (this.dead) return;
      world.after(world.latencyMs(), () =>
        serve().then(
          (result) => this.later(world.latencyMs(), () => resolve(result)),
          (error) => this.later(world.latencyMs(), () => reject(error)),
        ),
      );
    });
  }
}
