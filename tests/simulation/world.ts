import { Incidents } from './incidents.js';
import { Random } from './random.js';

export type Server = 'store' | 'broker' | 'repository' | 'api';

interface Event {
  readonly at: number;
  run: (() => void) | undefined;
}

const MOST_STEPS = 200_000;
const RESOLVED = Promise.resolve();

/** All time and chance of one run. Nothing happens but what it starts, one event at a time. */
export class World extends Random {
  now = 0;
  steps = 0;
  /** The share of calls that fail by themselves: half before they take effect, half after. */
  flakiness = 0;
  /**
   * Whether every `Outage` says that no message can have caused it. A process that may freeze needs that: its health
   * check could come after the outage has ended, and the message would then rightly lose an attempt.
   */
  confirmsOutages = true;
  /** Requests that have been sent to a server and not answered yet. */
  pendingCalls = 0;
  readonly incidents = new Incidents();
  readonly downUntil: Record<Server, number> = { store: 0, broker: 0, repository: 0, api: 0 };
  readonly violations: string[] = [];
  /** What happened, so that a test can tell that the faults do strike. */
  readonly seen = new Set<string>();
  /** Latest first. */
  private readonly events: Event[] = [];
  private readonly outageNumbers: Record<Server, number> = { store: 0, broker: 0, repository: 0, api: 0 };
  private serial = 0;

  constructor(
    seed: number,
    readonly print?: (line: string) => void,
  ) {
    super(seed);
  }

  /** A number that this run has not used before. */
  nextSerial(): number {
    return ++this.serial;
  }

  latencyMs(): number {
    return this.below(this.chance(0.05) ? 40 : 3);
  }

  isDown(server: Server): boolean {
    return this.now < this.downUntil[server];
  }

  get hasOutage(): boolean {
    return Object.values(this.downUntil).some((until) => this.now < until);
  }

  takeDown(server: Server, forMs: number): void {
    this.note(server, 'outage');
    if (!this.isDown(server)) this.outageNumbers[server] = this.nextSerial();
    this.downUntil[server] = Math.max(this.downUntil[server], this.now + forMs);
    // So that a run which waits for the end of the outage has an event to stop at.
    this.after(forMs, () => {});
  }

  /** All failures during one outage have the same number. Any other failure has a number of its own. */
  failureNumber(server: Server): number {
    return this.isDown(server) ? this.outageNumbers[server] : this.nextSerial();
  }

  /** Draws whether a request fails at one of its two weak points: before it takes effect, or before it is answered. */
  flakes(): boolean {
    return this.flakiness > 0 && this.chance(this.flakiness / 2);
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
