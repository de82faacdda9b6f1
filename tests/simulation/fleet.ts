import { Dependencies, reasonOf, silentLog } from '@vetro/core';
import { type Platform, planStages, queueSpecs, StageGroup } from '@vetro/runtime';
import { unobserved } from '@vetro/telemetry';
import { createMemoryTransport } from '@vetro/transport';
import { simulatedFlow } from './flow.js';
import { type Link, simulatedLink } from './link.js';
import { type Entries, simulatedRepository } from './repository.js';
import type { Scenario, StageName } from './scenario.js';
import { simulatedStore } from './store.js';
import { Tables } from './tables.js';
import { Life, type World } from './world.js';

export interface Worker {
  readonly life: Life;
  readonly link: Link;
  readonly group: StageGroup;
  readonly stages: readonly StageName[];
  stopping: boolean;
}

/** Changes what a worker is given, to break a promise that the runtime counts on. */
export type Sabotage = (platform: Platform) => Partial<Platform>;

/** The servers and the real stage workers of one run. A process that ends is started again, as by a supervisor. */
export class Fleet {
  readonly tables = new Tables();
  readonly entries: Entries = new Map();
  readonly broker = createMemoryTransport();
  readonly workers = new Set<Worker>();
  /** The names of the processes that a message has killed. */
  readonly killed: string[] = [];
  closing = false;
  private started = 0;

  constructor(
    readonly world: World,
    readonly scenario: Scenario,
    private readonly sabotage?: Sabotage,
  ) {
    for (const stages of scenario.placement) this.start(stages);
  }

  crash(worker: Worker): void {
    if (!this.workers.delete(worker)) return;
    const { life, link } = worker;
    life.dead = true;
    life.thaw();
    this.world.note(life.name, 'crash');
    // The servers notice apart, and a commit that is on its way may still land.
    this.world.after(this.world.latencyMs(), () => link.drop());
    this.world.after(this.world.latencyMs(), () => this.tables.disconnect(life));
    this.restart(worker);
  }

  freeze({ life, link }: Worker, forMs: number): void {
    const { world } = this;
    world.note(life.name, 'freeze');
    life.freeze();
    if (world.chance(0.7)) world.after(world.below(forMs), () => link.drop());
    if (world.chance(0.5)) world.after(world.below(forMs), () => this.tables.disconnect(life));
    world.after(forMs, () => {
      life.thaw();
      link.rejoin();
    });
  }

  pause({ life, group }: Worker, isRunning: () => boolean, forMs: number): void {
    const stage = this.world.pick(group.stages);
    if (stage.pause !== undefined) return;
    this.world.note(life.name, 'pause');
    stage.pause = 'for a while';
    void stage.shut();
    life.later(forMs, () => {
      stage.pause = undefined;
      if (isRunning()) stage.open();
    });
  }

  async stop(worker: Worker): Promise<void> {
    const { life, group } = worker;
    const { violations } = this.world;
    worker.stopping = true;
    this.world.note(life.name, 'stop');
    await group.stop();
    if (life.timers.size > 0) violations.push(`${life.name} stopped with ${life.timers.size} timers set`);
    const claims = [...this.entries.values()].filter(
      ({ owner, expiresAt }) => owner === life.name && expiresAt > this.world.now,
    );
    if (claims.length > 0 && !life.failedBy.has('repository'))
      violations.push(`${life.name} stopped with ${claims.length} claims held`);
    // It lives on, as on a reload, so that whatever it has left running shows.
    if (this.workers.delete(worker)) this.restart(worker);
  }

  private restart({ stages }: Worker): void {
    this.world.after(this.world.below(100), () => this.closing || this.start(stages));
  }

  private start(stages: readonly StageName[]): void {
    const { world, scenario } = this;
    const { tuning } = scenario;
    const life = new Life(`w${++this.started}`, world);
    const link = simulatedLink(this.broker, life, scenario);
    const flow = simulatedFlow(scenario, life, () => {
      if (!this.workers.has(worker)) return;
      this.killed.push(life.name);
      this.crash(worker);
    });
    const platform: Platform = {
      transport: link,
      store: simulatedStore(this.tables, life),
      idempotent: simulatedRepository(this.entries, life),
      dependencies: new Dependencies({ env: {}, clock: life.clock, log: silentLog }),
      tuning,
      observer: unobserved,
      log: silentLog,
      clock: life.clock,
      workerId: life.name,
      random: world.random,
      defer: (callback) => void life.later(0, callback),
    };
    const queues = queueSpecs(flow, tuning);
    void this.broker.declare(queues);
    const group = new StageGroup(
      planStages(flow, tuning).filter(({ stage }) => stages.includes(stage.name as StageName)),
      { ...platform, ...this.sabotage?.(platform) },
      (error) => world.violations.push(`${life.name} failed: ${reasonOf(error)}`),
    );
    const worker: Worker = { life, link, group, stages, stopping: false };
    this.workers.add(worker);
    group.start(queues);
  }
}
