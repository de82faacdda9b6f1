import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../tests/servers/src/ports.js';
import { CLI } from '../../tests/support/command.js';
import type { Own } from './scope.js';

export type CommandLine = readonly string[];
export type Environment = Readonly<Record<string, string>>;

export interface Member {
  readonly name: string;
  readonly pid: number;
  readonly url: string;
  readonly child: ChildProcess;
}

/** Where the CPU profiles of Node processes go, as `<prefix>-<member>.cpuprofile`. */
export interface Profile {
  readonly folder: string;
  readonly prefix: string;
}

const PATIENCE_MS = 120_000;
const KEPT_OUTPUT = 3000;

export const vetroRun = (...args: string[]): CommandLine => [process.execPath, CLI, 'run', ...args];

/** A process for each stage, by the stage's name. */
export const eachStage = (stages: readonly string[], command: CommandLine = vetroRun('--stages')) =>
  Object.fromEntries(stages.map((stage) => [stage, [...command, stage]]));

export const profileOf = (folder: string | undefined, ...words: string[]): Profile | undefined =>
  folder ? { folder: resolve(folder), prefix: words.join('-').toLowerCase() } : undefined;

/** The processes under measurement. They inherit this one's environment, so a setting can be tried from the shell. */
export class Fleet {
  readonly members: Member[] = [];
  private failure: Error | undefined;

  constructor(
    private readonly own: Own,
    private readonly env: Environment,
    private readonly profile?: Profile,
  ) {}

  /** Does not wait for them to be ready. */
  async start(commands: Readonly<Record<string, CommandLine>>): Promise<Member[]> {
    const started: Member[] = [];
    for (const [name, command] of Object.entries(commands))
      started.push(await this.own(this.spawn(name, command), (member) => this.stop(member)));
    return started;
  }

  /** Waits until each answers 200 at `/readyz`. */
  async ready(members: readonly Member[] = this.members): Promise<void> {
    for (const { name, url } of members) {
      await this.until(`${name} to be ready`, () =>
        fetch(`${url}/readyz`).then(
          async (response) => Boolean(await response.arrayBuffer()) && response.ok,
          () => false,
        ),
      );
    }
  }

  /** A profile is written only on a clean exit. */
  async stop(member: Member, signal: NodeJS.Signals = this.profile ? 'SIGTERM' : 'SIGKILL'): Promise<void> {
    if (!this.members.includes(member)) return;
    this.members.splice(this.members.indexOf(member), 1);
    const { child } = member;
    if (child.exitCode !== null || child.signalCode !== null) return;
    child.kill(signal);
    child.kill('SIGCONT');
    await once(child, 'exit');
  }

  /** Throws if a process has ended by itself. */
  check(): void {
    if (this.failure) throw this.failure;
  }

  async until(what: string, holds: () => boolean | Promise<boolean>, intervalMs = 25): Promise<void> {
    for (const endsAt = performance.now() + PATIENCE_MS; !(await holds()); await sleep(intervalMs)) {
      this.check();
      if (performance.now() > endsAt) throw new Error(`Gave up waiting for ${what}`);
    }
  }

  private async spawn(name: string, [program = '', ...args]: CommandLine): Promise<Member> {
    const port = await freePort();
    const { profile } = this;
    const flags =
      profile && program === process.execPath
        ? ['--cpu-prof', `--cpu-prof-dir=${profile.folder}`, `--cpu-prof-name=${profile.prefix}-${name}.cpuprofile`]
        : [];
    const env = { ...process.env, HOST: '127.0.0.1', PORT: String(port), ...this.env };
    const child = spawn(program, [...flags, ...args], { env, stdio: ['ignore', 'pipe', 'inherit'] });
    await once(child, 'spawn');
    const member = { name, pid: child.pid as number, url: `http://127.0.0.1:${port}`, child };
    let output = '';
    child.stdout.on('data', (text) => {
      output = (output + text).slice(-KEPT_OUTPUT);
      // A worker that is stopping refuses connections long before it ends.
      for (const [line] of String(text).matchAll(/^.*"code":"VETRO-\w+-016".*$/gm)) console.error(`${name}: ${line}`);
    });
    child.on('close', (code, signal) => {
      if (this.members.includes(member)) this.failure ??= new Error(`${name} ended (${code ?? signal}):\n${output}`);
    });
    this.members.push(member);
    return member;
  }
}
