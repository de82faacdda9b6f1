import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { UsageError } from '@vetro/core';

const FIRST_DELAY_MS = 500;
const LONGEST_DELAY_MS = 30_000;
/** A process that lived this long starts again with the first delay. */
const HEALTHY_MS = 30_000;
const LONGEST_LINE_CHARACTERS = 1024 * 1024;

export interface ChildPlan {
  readonly name: string;
  /** Put before each line that it prints. */
  readonly prefix: string;
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
}

/** Passes on whole lines only, so that those of several processes never mix. */
function relayLines(from: Readable, to: Writable, prefix: string): void {
  let rest = '';
  from.setEncoding('utf8').on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop() ?? '';
    if (rest.length > LONGEST_LINE_CHARACTERS) [lines[lines.length], rest] = [rest, ''];
    if (lines.length > 0) to.write(lines.map((line) => `${prefix}${line}\n`).join(''));
  });
  from.on('end', () => rest && to.write(`${prefix}${rest}\n`));
}

async function runOnce({ prefix, args, env }: ChildPlan, stop: AbortSignal): Promise<number | string> {
  // The channel carries nothing. Its closing tells the child that this process has gone, even by SIGKILL.
  const child = spawn(process.execPath, [...process.execArgv, process.argv[1] as string, ...args], {
    env,
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const [stdout, stderr] = [child.stdout as Readable, child.stderr as Readable];
  relayLines(stdout, process.stdout, prefix);
  relayLines(stderr, process.stderr, prefix);
  const drained = Promise.allSettled([once(stdout, 'close'), once(stderr, 'close')]);
  if (child.pid) process.stderr.write(`${prefix}Started as process ${child.pid}\n`);
  // On Windows a signal would end it at once.
  const end = (): unknown => (process.platform === 'win32' && child.connected ? child.disconnect() : child.kill());
  stop.addEventListener('abort', end);
  try {
    const [code, signal] = await once(child, 'exit');
    // A process that it started may keep the pipes open.
    await Promise.race([drained, delay(1000)]);
    return code ?? signal;
  } finally {
    stop.removeEventListener('abort', end);
  }
}

/** Keeps one process running until `stop`. Throws if it refuses its settings, which no restart would mend. */
export async function keepRunning(plan: ChildPlan, stop: AbortSignal): Promise<void> {
  let delayMs = FIRST_DELAY_MS;
  while (!stop.aborted) {
    const startedAt = performance.now();
    const ending = await runOnce(plan, stop);
    if (stop.aborted) return;
    if (ending === 2)
      throw new UsageError(`${plan.name} could not start, so all were stopped. Its lines above say why.`);
    if (performance.now() - startedAt > HEALTHY_MS) delayMs = FIRST_DELAY_MS;
    const how = typeof ending === 'number' ? `with code ${ending}` : `by ${ending}`;
    process.stderr.write(`${plan.prefix}Ended ${how}; starting again in ${delayMs / 1000} s\n`);
    await delay(delayMs, undefined, { signal: stop }).catch(() => {});
    delayMs = Math.min(delayMs * 2, LONGEST_DELAY_MS);
  }
}
