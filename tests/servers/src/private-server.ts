import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from './eventually.js';

/** A server that belongs to one test. It keeps its address and its data until `remove`. */
export interface PrivateServer {
  readonly url: string;
  /** Shuts it down cleanly. */
  stop(): Promise<void>;
  /** Ends it as a crash would. */
  kill(): Promise<void>;
  /** Starts it again, and resolves once it answers. */
  start(): Promise<void>;
  remove(): Promise<void>;
}

export interface ServerRecipe {
  readonly url: string;
  readonly folder: string;
  readonly program: string;
  readonly args: readonly string[];
  readonly options?: SpawnOptions;
  readonly stopSignal?: NodeJS.Signals;
  readonly killSignal?: NodeJS.Signals;
  /** Matches the server's output once it takes clients. */
  readonly ready: RegExp;
}

export const makeFolder = (name: string): Promise<string> => mkdtemp(join(tmpdir(), `vetro-${name}-`));

export async function startServer(recipe: ServerRecipe): Promise<PrivateServer> {
  const { stopSignal = 'SIGTERM', killSignal = 'SIGKILL' } = recipe;
  let child: ChildProcess | undefined;
  let exited: Promise<void> = Promise.resolve();
  const killAtExit = (): void => void child?.kill(killSignal);

  async function start(): Promise<void> {
    if (child) return;
    let output = '';
    let ready = false;
    const started = spawn(recipe.program, recipe.args, { cwd: recipe.folder, ...recipe.options, stdio: 'pipe' });
    const read = (text: unknown): void => {
      if (ready) return;
      output += String(text);
      ready = recipe.ready.test(output);
    };
    child = started.on('error', read);
    started.stdout.on('data', read);
    started.stderr.on('data', read);
    process.on('exit', killAtExit);
    exited = new Promise<void>((resolve) => started.on('exit', () => resolve()).on('error', () => resolve())).then(
      () => {
        process.off('exit', killAtExit);
        child = undefined;
      },
    );
    await eventually(() => ready || !child, { timeoutMs: 110_000 }).catch(() => end(killSignal));
    if (!ready) throw new Error(`${recipe.program} did not start:\n${output.slice(-4000)}`);
  }

  function end(signal: NodeJS.Signals): Promise<void> {
    child?.kill(signal);
    return exited;
  }

  async function remove(): Promise<void> {
    await end(killSignal);
    await rm(recipe.folder, { recursive: true, force: true, maxRetries: 5 });
  }

  await start().catch(async (error: unknown) => {
    await remove();
    throw error;
  });
  return { url: recipe.url, start, stop: () => end(stopSignal), kill: () => end(killSignal), remove };
}
