import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from '../support/command.js';
import type { Scenario } from './scenario.js';

const RESTART_DELAY_MS = 2000;
const RETRY_LOG_CODE = /^VETRO-.*021$/;

/** An attempt that a message spent. */
export interface Retry {
  readonly id: string;
  readonly stage: string;
  readonly reason: string;
}

type Placement = readonly string[];
type Env = Readonly<Record<string, string>>;

export class Member extends Command {
  /** `ending` once the run has sent it a signal to end. */
  state: 'running' | 'frozen' | 'ending' = 'running';

  constructor(
    readonly placement: Placement,
    flowArgs: readonly string[],
    script: string,
    env: Env,
  ) {
    super(['run', ...flowArgs, '--stages', placement.join(',')], { script, env });
  }

  get name(): string {
    return `${this.placement.join('+')}-${this.child.pid}`;
  }

  get hasStarted(): boolean {
    return this.placement.every((stage) => this.output.includes(`Stage ${stage} started`));
  }
}

/** The worker processes. Each runs the stages of one of the layout's placements. */
export class Fleet {
  /** Workers that ended unasked, or badly when asked to stop. */
  readonly badEnds: string[] = [];
  private readonly everyone: Member[] = [];
  private isShuttingDown = false;

  constructor(
    private readonly script: string,
    private readonly env: Env,
    private readonly scenario: Pick<Scenario, 'layout' | 'workerEnv'>,
  ) {}

  get members(): Member[] {
    return this.everyone.filter(({ state }) => state !== 'ending');
  }

  /** Those that are at work, and so worth a fault. */
  get working(): Member[] {
    return this.members.filter((member) => member.state === 'running' && member.hasStarted);
  }

  /** The spent attempts that the workers logged. */
  get retries(): Retry[] {
    return this.everyone
      .flatMap(({ logs }) => logs.filter(({ code }) => RETRY_LOG_CODE.test(String(code))))
      .map(({ messageId, stage, reason }) => ({ id: String(messageId), stage: String(stage), reason: String(reason) }));
  }

  copiesOf(placement: Placement): number {
    return this.members.filter((member) => member.placement === placement).length;
  }

  add(placement: Placement): Member {
    const { layout, workerEnv } = this.scenario;
    const member = new Member(placement, layout.flowArgs, this.script, { ...this.env, ...workerEnv });
    this.everyone.push(member);
    void member.ended.then(async ({ code }) => {
      if (member.state === 'ending') return;
      member.state = 'ending';
      this.badEnds.push(`${member.name} ended by itself (${code}): ${member.output.slice(-500)}`);
      // Replace the worker as a supervisor would, or its backlog would also be reported as lost messages.
      await sleep(RESTART_DELAY_MS);
      if (!this.isShuttingDown) this.add(placement);
    });
    return member;
  }

  async kill(member: Member): Promise<void> {
    member.state = 'ending';
    await member.kill();
  }

  async stop(member: Member): Promise<void> {
    member.state = 'ending';
    const overdue = setTimeout(() => member.kill(), 60_000);
    const { code } = await member.stop();
    clearTimeout(overdue);
    if (code !== 0) this.badEnds.push(`${member.name} ended with ${code} on SIGTERM: ${member.output.slice(-500)}`);
  }

  /** Stops every worker gracefully. A worker that is still starting may not handle signals yet, so it is killed. */
  async shutDown(): Promise<void> {
    this.isShuttingDown = true;
    await Promise.all(this.members.map((member) => (member.hasStarted ? this.stop(member) : this.kill(member))));
  }

  async remove(): Promise<void> {
    this.isShuttingDown = true;
    await Promise.all(this.everyone.map((member) => this.kill(member)));
  }

  async saveLogs(folder: string): Promise<void> {
    await mkdir(folder, { recursive: true });
    for (const { name, output } of this.everyone) await writeFile(join(folder, `${name}.log`), output);
  }
}
