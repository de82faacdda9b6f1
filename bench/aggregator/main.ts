// The aggregator beside Camel's on one Postgres, with no broker; then long groups, and many open ones.
// Usage: npm run bench -- aggregator [--smoke] [--no-camel]. DATABASE_URL names a server to make a database on.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { buildSync } from 'esbuild';
import pg from 'pg';
import { camelRate } from './camel.js';
import type { openGroups } from './open-groups.js';
import type { Load } from './rate.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const { values } = parseArgs({ options: { smoke: { type: 'boolean' }, 'no-camel': { type: 'boolean' } } });
const scaled = (count: number): number => (values.smoke ? count / 100 : count);

const server = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres';
const name = `vetro_bench_aggregator_${process.pid}`;
const url = Object.assign(new URL(server), { pathname: `/${name}` }).href;
const folder = `${ROOT}node_modules/.cache/${name}`;

/** Bundled as the package is, so that no TypeScript loader counts towards its memory. */
function bundleWorker(): void {
  mkdirSync(folder, { recursive: true });
  const { dependencies } = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));
  buildSync({
    entryPoints: [`${ROOT}bench/aggregator/worker.ts`],
    outdir: folder,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    platform: 'node',
    format: 'esm',
    tsconfig: `${ROOT}tsconfig.json`,
    external: [...Object.keys(dependencies), 'kafkajs'],
  });
}

function measure<Result = number>(task: Load | { groups: number; timeoutMs: number }): Result {
  const args = [`${folder}/worker.mjs`, url, JSON.stringify(task)];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }));
}

const whole = (number: number): string => Math.round(number).toLocaleString('en');

function report(line: string, met: boolean): void {
  console.log(values.smoke ? line : `${line}: ${met ? 'met' : 'MISSED'}`);
  if (!met && !values.smoke) process.exitCode = 1;
}

function besideCamel(title: string, keys: number, camelMessages: number, leastRatio: number): void {
  const rate = measure({ keys, groupSize: 10, messages: scaled(100_000), writers: 4 });
  if (values['no-camel']) {
    console.log(`${title}: ${whole(rate)} messages/s`);
    return;
  }
  const camel = camelRate(url, keys, camelMessages);
  const ratio = rate / camel.rate;
  const rates = `${whole(rate)} messages/s, Camel ${whole(camel.rate)} (${camel.delivered} delivered)`;
  report(`${title}: ${rates}, ratio ${ratio.toFixed(1)}, wanted ${leastRatio}`, ratio >= leastRatio);
}

function longGroups(): void {
  const rateAt = (groupSize: number): number =>
    measure({ keys: 1, groupSize: scaled(groupSize), messages: scaled(30_000), writers: 1, wave: 50 });
  const ratio = rateAt(1000) / rateAt(10_000);
  const sizes = `${whole(scaled(10_000))} against one of ${whole(scaled(1000))}`;
  report(`Cost a message in a group of ${sizes}: ratio ${ratio.toFixed(2)}, wanted at most 2`, ratio <= 2);
}

function manyGroups(): void {
  const groups = scaled(100_000);
  const found = measure<Awaited<ReturnType<typeof openGroups>>>({ groups, timeoutMs: values.smoke ? 2000 : 20_000 });
  const { open, peakMb, medianLateMs, mostLateMs } = found;
  report(`${whole(open)} open groups: peak ${whole(peakMb)} MB, wanted under 200`, open === groups && peakMb < 200);
  report(`Timeouts late by ${medianLateMs} ms (median), ${mostLateMs} ms at most, wanted 1000`, mostLateMs <= 1000);
}

const admin = new pg.Client(server);
await admin.connect();
await admin.query(`create database ${name}`);
try {
  bundleWorker();
  besideCamel(`${whole(scaled(1000))} keys`, scaled(1000), scaled(20_000), 5);
  besideCamel('One hot key', 1, scaled(10_000), 10);
  longGroups();
  manyGroups();
} finally {
  rmSync(folder, { recursive: true, force: true });
  await admin.query(`drop database ${name} with (force)`).finally(() => admin.end());
}
