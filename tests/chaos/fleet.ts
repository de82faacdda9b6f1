import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { STAGES } from '../fleet/deployment.js';
import { Command } from '../support/command.js';

export const FLEET_STAGES = [...STAGES, 'aggregate'];

export class Member extends Command {
  /** `ending` once the run has sent it a signal to end. */
  state: 'running' | 'frozen' | 'ending' = 'running';

  constructor(
    readonly stage: string,
    script: string,
    env: Readonly<Record<string, string>>,
  ) {
    super(['run', '--stages', stage], { script, env });
  }

  get name(): string {
    return `${this.stage}-${this.child.pid}`;
  }

  get hasStarted(): boolean {
    return this.output.includes(`Stage ${this.stage} started`);
  }
}

/** The worker processes, one stage each. */
export class Fleet {
  /** Workers that ended unasked, or badly when asked to stop. */
  readonly badEnds: string[] = [];
  private readonly everyone: Member[] = [];

  constructor(
    private readonly script: string,
    private readonly env: Readonly<Record<string, string>>,
  ) {}

  get members(): Member[] {
    return this.everyone.filter(({ state }) => state !== 'ending');
  }

  /** Those that are at work, and so worth a fault. */
  get working(): Member[] {
    return this.members.filter((member) => member.state === 'running' && member.hasStarted);
  }

  /** The log lines that tell of a spent attempt. */
  get retries(): string[] {
    return this.everyone.flatMap(({ output }) => output.match(/^.*failed and will be tried again.*$/gm) ?? []);
  }

  copiesOf(stage: string): number {
    return this.members.filter((member) => member.stage === stage).length;
  }

  add(stage: string): Member {
    const member = new Member(stage, this.script, this.env);
    this.everyone.push(member);
    void member.ended.then(({ code }) => {
      if (member.state === 'ending') return;
      member.state = 'ending';
      this.badEnds.push(`${member.name} ended by itself (${code}): ${member.output.slice(-500)}`);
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

  async remove(): Promise<void> {
    await Promise.all(this.everyone.map((member) => this.kill(member)));
  }

  async saveLogs(folder: string): Promise<void> {
    await mkdir(folder, { recursive: true });
    for (const { name, output } of this.everyone) await writeFile(join(folder, `${name}.log`), output);
  }
}
