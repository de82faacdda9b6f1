import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const CLI = `${ROOT}dist/cli.js`;

export interface CommandOptions {
  /** Added to a clean environment, which has none of the developer's own settings. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
  /** Standard input. */
  readonly input?: string | Uint8Array;
  /** What Node runs, in place of the built `vetro` command. */
  readonly script?: string;
  readonly timeoutMs?: number;
}

export interface Ended {
  /** Null if a signal ended it. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** A process of the built command. */
export class Command {
  stdout = '';
  stderr = '';
  readonly child: ChildProcess;
  readonly ended: Promise<Ended>;
  private readonly timeoutMs: number;
  private over = false;

  constructor(args: readonly string[], { env, cwd, input, script = CLI, timeoutMs = 100_000 }: CommandOptions = {}) {
    const { PATH, HOME, TMPDIR, NODE_COMPILE_CACHE } = process.env;
    const child = spawn(process.execPath, [script, ...args], {
      cwd,
      env: { PATH, HOME, TMPDIR, NODE_COMPILE_CACHE, NO_COLOR: '1', ...env },
    });
    this.child = child;
    this.timeoutMs = timeoutMs;
    running.add(child);
    child.stdout.setEncoding('utf8').on('data', (text) => {
      this.stdout += text;
    });
    child.stderr.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    // It may exit without reading.
    child.stdin.on('error', () => {}).end(input);
    this.ended = once(child, 'close').then(([code]) => {
      running.delete(child);
      this.over = true;
      return { code, stdout: this.stdout, stderr: this.stderr };
    });
  }

  get output(): string {
    return this.stdout + this.stderr;
  }

  /** The JSON log lines so far. */
  get logs(): Record<string, unknown>[] {
    return this.output.split('\n').flatMap((line) => {
      try {
        return line.startsWith('{') ? [JSON.parse(line)] : [];
      } catch {
        return [];
      }
    });
  }

  /** Polls until `probe` gives something. Fails, with the output, if the process ends or time runs out first. */
  async until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    const deadline = Date.now() + this.timeoutMs;
    for (;;) {
      const { over } = this;
      const found = await probe();
      if (found) return found;
      if (over || Date.now() > deadline) {
        throw new Error(`${over ? 'It ended' : 'Time ran out'} before ${what}:\n${this.output}`);
      }
      await sleep(50);
    }
  }

  /** SIGTERM, unless told otherwise, then its end. */
  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Ended> {
    this.child.kill(signal);
    return this.ended;
  }

  kill(): Promise<Ended> {
    return this.stop('SIGKILL');
  }
}

export class Worker extends Command {
  url = '';

  /** Resolves once `/readyz` answers 200. */
  async ready(): Promise<void> {
    await this.until('it was ready', () =>
      fetch(`${this.url}/readyz`).then(
        async (response) => (await response.text()) && response.ok,
        () => false,
      ),
    );
  }
}

/** Runs `vetro ...args` to its end. */
export async function runCommand(args: readonly string[], options: CommandOptions = {}): Promise<Ended> {
  const command = new Command(args, options);
  const timer = setTimeout(() => command.kill(), options.timeoutMs ?? 100_000);
  return command.ended.finally(() => clearTimeout(timer));
}

/** Starts `vetro ...args` on a free port. Resolves once it is ready, or with `ready: false` once it listens. */
export async function startWorker(
  args: readonly string[],
  options: CommandOptions & { readonly ready?: boolean } = {},
): Promise<Worker> {
  const worker = new Worker(args, { ...options, env: { PORT: '0', ...options.env } });
  try {
    const address = (): unknown => worker.logs.find((line) => /^http:/.test(String(line.address)))?.address;
    worker.url = String(await worker.until('it logged its address', address));
    if (options.ready ?? true) await worker.ready();
    return worker;
  } catch (error) {
    await worker.kill();
    throw error;
  }
}
