import {
  brokerSourcesOf,
  DEFER,
  Dependencies,
  type FlowDefinition,
  reasonOf,
  type Swap,
  silentLog,
  swap,
} from '@vetro/core';
import {
  dependenciesOf,
  memoryQueueOf,
  type Platform,
  planStages,
  queueSpecs,
  StageGroup,
  type Tuning,
} from '@vetro/runtime';
import { unobserved } from '@vetro/telemetry';
import { Broker } from './broker.js';
import { Life } from './life.js';
import { type Link, type LinkOptions, simulatedLink } from './link.js';
import { type Entries, simulatedRepository } from './repository.js';
import { type StoreOptions, simulatedStore } from './store.js';
import { Tables } from './tables.js';
import type { Server, World } from './world.js';

export interface Worker {
  readonly life: Life;
  readonly link: Link;
  readonly group: StageGroup;
  readonly dependencies: Dependencies;
  readonly stages: readonly string[];
  isStarted: boolean;
}

/** Changes what a worker is given, to break a promise that the runtime counts on. */
export type Sabotage = (platform: Platform) => Partial<Platform>;

/** What a fleet runs, and where. */
export interface Deployment extends LinkOptions, Omit<StoreOptions, 'workersOf'> {
  readonly flow: FlowDefinition;
  /** The stages of each process, by the names that they were declared with. */
  readonly placement: readonly (readonly string[])[];
  readonly tuning: Tuning;
  /** The values of the flow's dependencies in one process. */
  swaps(life: Life): Swap[];
  readonly sabotage?: Sabotage | undefined;
}

/** The servers and the real stage workers of one run. A process that ends is started again, as by a supervisor. */
export class Fleet {
  readonly tables = new Tables();
  readonly entries: Entries = new Map();
  readonly broker: Broker;
  readonly workers = new Set<Worker>();
  /** The queues that the workers consume. */
  readonly innerQueues: readonly string[];
  private readonly plans: ReturnType<typeof planStages>;
  readonly queues: ReturnType<typeof queueSpecs>;
  private closing = false;
  private started = 0;

  constructor(
    readonly world: World,
    readonly deployment: Deployment,
  ) {
    const { flow, tuning, placement } = deployment;
    this.plans = planStages(flow, tuning);
    this.queues = queueSpecs(flow, tuning);
    this.innerQueues = [
      `${flow.name}.incoming`,
      ...flow.stages.map(({ name }) => `${flow.name}.stage.${name}`),
      ...brokerSourcesOf(flow).map(memoryQueueOf),
    ];
    this.broker = new Broker(world);
    void this.broker.queues.declare(this.queues);
    // In ordered mode one key's records reach one consumer, as those of a Kafka partition do.
    const singleConsumer = flow.options.ordered === true;
    void this.broker.queues.declare(brokerSourcesOf(flow).map((one) => ({ name: memoryQueueOf(one), singleConsumer })));
    for (const stages of placement) this.start(stages);
  }

  /** Nothing is queued, in the outbox, in flight in a worker or on its way to a server. */
  isSettled(): boolean {
    const { world, tables, broker, workers } = this;
    // This is asked at every step, so the cheapest comes first.
    if (world.pendingCalls > 0 || broker.unacknowledged.size > 0) return false;
    for (const { life, group, isStarted } of workers) {
      if (life.frozen || life.isStopping || !isStarted) return false;
      if (group.stages.some(({ worker, pause }) => pause || worker.statistics.inFlight.size > 0)) return false;
    }
    return (
      workers.size === this.deployment.placement.length &&
      tables.sessions.size === 0 &&
      tables.list('outbox').length === 0 &&
      this.innerQueues.every((queue) => broker.queues.messages(queue).length === 0)
    );
  }

  /** Stops every worker for good, and reports whatever they leave running. */
  async close(withinMs: number): Promise<void> {
    const { world } = this;
    this.closing = true;
    for (const worker of this.workers) void this.stop(worker);
    if (!(await world.runUntil(() => this.workers.size === 0, withinMs))) world.violations.push('a stop never ended');
    await world.runUntil(() => false, withinMs);
  }

  /** Call it once the fleet has settled, so that earlier faults excuse nothing from now on. */
  forgetFaults(): void {
    this.world.incidents.clear();
    // A claim that could not be released outlasts the settling.
    for (const { life } of this.workers)
      for (const server of life.failedBy) if (server !== 'repository') life.failedBy.delete(server);
  }

  takeDown(server: Server, forMs: number): void {
    this.world.takeDown(server, forMs);
    if (server === 'store') this.tables.disconnect();
    if (server === 'broker') this.broker.revoke();
  }

  crash(worker: Worker): void {
    if (!this.workers.delete(worker)) return;
    const { life, link } = worker;
    life.dead = true;
    life.hasLeftWork = true;
    life.thaw();
    this.world.note(life.name, 'crash');
    this.noteLeftWork(worker);
    // The servers notice apart, and a commit that is on its way may still land.
    this.world.after(this.world.latencyMs(), () => link.drop());
    this.world.after(this.world.latencyMs(), () => this.tables.disconnect(life));
    this.restart(worker);
  }

  freeze({ life, link }: Worker, forMs: number): void {
    const { world } = this;
    world.note(life.name, 'freeze');
    life.hasLeftWork = true;
    life.freeze();
    if (world.chance(0.7)) world.after(world.below(forMs), () => link.drop());
    if (world.chance(0.5)) world.after(world.below(forMs), () => this.tables.disconnect(life));
    world.after(forMs, () => {
      life.thaw();
      link.rejoin();
    });
  }

  pause(worker: Worker, forMs: number): void {
    const { life, group } = worker;
    const stage = this.world.pick(group.stages);
    if (stage.pause !== undefined) return;
    this.world.note(life.name, 'pause');
    stage.pause = 'for a while';
    void stage.shut();
    life.later(forMs, () => {
      stage.pause = undefined;
      if (!life.isStopping) stage.open();
    });
  }

  async stop(worker: Worker): Promise<void> {
    const { life, group } = worker;
    const { world } = this;
    const cutShortAt = world.now + this.deployment.tuning.shutdownMs;
    life.isStopping = true;
    world.note(life.name, 'begins to stop');
    await group.stop();
    await worker.dependencies.stop();
    // A worker that meets an outage or runs out of time gives up messages that it has started.
    life.hasLeftWork ||= world.now >= cutShortAt || life.failedBy.size > 0;
    if (life.hasLeftWork) this.noteLeftWork(worker);
    if (life.timers.size > 0) world.violations.push(`${life.name} stopped with ${life.timers.size} timers set`);
    const claims = [...this.entries.values()].filter(
      ({ owner, expiresAt }) => owner === life.name && expiresAt > world.now,
    );
    if (claims.length > 0 && !life.failedBy.has('repository'))
      world.violations.push(`${life.name} stopped with ${claims.length} claims held`);
    // It lives on, as on a reload, so that whatever it has left running shows.
    if (this.workers.delete(worker)) this.restart(worker);
  }

  /** The deliveries that a worker has returned may hold messages that it had started. */
  private noteLeftWork({ link }: Worker): void {
    this.world.incidents.copies.push(...link.returned.splice(0).map(({ body }) => String(body)));
  }

  private restart({ stages }: Worker): void {
    this.world.after(this.world.below(100), () => this.closing || this.start(stages));
  }

  private start(stages: readonly string[]): void {
    const { world, deployment } = this;
    const life = new Life(`w${++this.started}`, world);
    const { clock } = life;
    const link = simulatedLink(this.broker, life, deployment);
    const defer = (callback: () => void): void => void life.later(0, callback);
    const swaps = [swap(DEFER, defer), ...deployment.swaps(life)];
    const dependencies = new Dependencies({ env: {}, clock, log: silentLog }, swaps);
    const workersOf = (name: string): number =>
      [...this.workers].filter(({ group }) => group.stages.some((stage) => stage.name === name)).length;
    const { statements, connections, tuning } = deployment;
    const platform: Platform = {
      transport: link,
      sources: {
        subscribe: (source, capacity, receive) =>
          link.subscribe(memoryQueueOf(source), { group: '', capacity }, receive),
      },
      store: simulatedStore(this.tables, life, { statements, connections, workersOf }),
      idempotent: simulatedRepository(this.entries, life),
      dependencies,
      tuning,
      observer: unobserved,
      log: silentLog,
      clock,
      workerId: life.name,
      random: world.random,
      defer,
    };
    const plans = this.plans.filter(({ stage }) => stages.includes(stage.host));
    const fail = (error: unknown): void => void world.violations.push(`${life.name} failed: ${reasonOf(error)}`);
    const group = new StageGroup(plans, { ...platform, ...deployment.sabotage?.(platform) }, fail);
    const worker: Worker = { life, link, group, dependencies, stages, isStarted: false };
    this.workers.add(worker);
    dependencies.start(dependenciesOf(plans)).then(() => {
      group.start(this.queues);
      worker.isStarted = true;
    }, fail);
  }
}
