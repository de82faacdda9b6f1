import { mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';
import { type CommandOptions, runCommand, startWorker, type Worker } from '../support/command.js';

/** Making an embedded store takes minutes on a machine that is busy enough. */
export const SLOW_MS = 300_000;

/** A user's folder, far from any installed package. It goes, with its workers, after the suite that made it. */
export function project(env: CommandOptions['env'] = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'vetro project-')));
  const workers: Worker[] = [];
  afterAll(async () => {
    await Promise.all(workers.map((worker) => worker.kill()));
    rmSync(folder, { recursive: true, force: true });
  });
  const within = (options: CommandOptions): CommandOptions => ({
    cwd: folder,
    timeoutMs: SLOW_MS,
    ...options,
    env: { ...env, ...options.env },
  });
  return {
    folder,
    /** As an editor does: a new file, renamed over the old one. */
    save(name: string, text: string): void {
      const path = join(folder, name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(`${path}.new`, text);
      renameSync(`${path}.new`, path);
    },
    run: (line: string, options: CommandOptions = {}) => runCommand(line.split(' '), within(options)),
    async start(line: string, options: CommandOptions = {}): Promise<Worker> {
      const worker = await startWorker(line.split(' '), within(options));
      workers.push(worker);
      return worker;
    },
  };
}

export async function post(url: string, body: unknown, headers = {}): Promise<{ status: number; body: unknown }> {
  const request = { method: 'POST', headers: { 'content-type': 'application/json', ...headers } };
  const response = await fetch(url, { ...request, body: JSON.stringify(body) });
  return { status: response.status, body: await response.json() };
}
