// How much longer a flow of 50 executors takes to type-check than one of 5, as a user's project sees the package.
// Usage: npm run bench -- typecheck [--rounds 9]
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { positive } from '../rig/options.js';
import { median } from '../rig/statistics.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const MOST_RATIO = 2;
const { values } = parseArgs({ options: { rounds: { type: 'string', default: '9' } } });
const rounds = positive('rounds', values.rounds);

/** Each executor needs the input and the key before its own. */
function flowSource(executors: number, stepsAStage: number, mistake = false): string {
  const numbers = Array.from({ length: executors }, (_, at) => at + 1);
  const stages = numbers
    .filter((n) => (n - 1) % stepsAStage === 0)
    .map((n) => `.stage('s${n}', ${numbers.slice(n - 1, n - 1 + stepsAStage).map((step) => `e${step}`)})`);
  const keyOf = (n: number): string =>
    `const K${n} = key('k${n}', z.object({ id: z.string(), count: z.number(), tags${n}: z.array(z.string()) }));`;
  const executorOf = (n: number): string =>
    `const e${n} = executor({ name: 'E${n}', needs: [K0, K${n - 1}], gives: [K${n}], execute(message) {
      message.set(K${n}, { id: message.get(K0).id, count: message.get(K${n - 1}).count + 1, tags${n}: [] }); } });`;
  return [
    "import { executor, flow, key, z } from 'vetro';",
    ...[0, ...numbers].map(keyOf),
    ...numbers.map(executorOf),
    `export default flow('bench', { input: K0 })${(mistake ? stages.toSpliced(-2, 1) : stages).join('\n')};`,
  ].join('\n');
}

const folder = mkdtempSync(join(tmpdir(), 'vetro-typecheck-'));

function typeCheck(source: string): { elapsedMs: number; errors: string } {
  writeFileSync(join(folder, 'flow.ts'), source);
  const startedAt = performance.now();
  const tsc = spawnSync(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '-p', folder]);
  return { elapsedMs: performance.now() - startedAt, errors: tsc.status === 0 ? '' : `${tsc.stdout}${tsc.stderr}.` };
}

try {
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/vetro'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/@types'), join(folder, 'node_modules/@types'), 'junction');
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  const compilerOptions = { module: 'NodeNext', types: ['node'], strict: true, skipLibCheck: true, noEmit: true };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['flow.ts'] }));

  // A check that had given up on so long a chain would be quick too.
  const { errors } = typeCheck(flowSource(50, 1, true));
  if (!errors.includes("needs the key 'k49'")) throw new Error(`A missing stage was not noticed:\n${errors}`);

  const flows = [
    { title: '5 executors', source: flowSource(5, 1), timesMs: [] as number[] },
    { title: '50 executors in 50 stages', source: flowSource(50, 1), timesMs: [] as number[] },
    { title: '50 executors in 5 stages', source: flowSource(50, 10), timesMs: [] as number[] },
    { title: '50 executors in 1 stage', source: flowSource(50, 50), timesMs: [] as number[] },
  ];
  for (let round = 0; round < rounds; round++) {
    for (const { source, timesMs } of flows) {
      const run = typeCheck(source);
      if (run.errors) throw new Error(run.errors);
      timesMs.push(run.elapsedMs);
    }
  }
  const baseMs = median(flows[0]?.timesMs ?? []);
  console.log(`Whole runs of tsc, median of ${rounds}; the target is a ratio of at most ${MOST_RATIO}`);
  for (const { title, timesMs } of flows) {
    const ratio = median(timesMs) / baseMs;
    console.log(`${title.padEnd(28)}${median(timesMs).toFixed(0).padStart(6)} ms  ${ratio.toFixed(2)}`);
    if (ratio > MOST_RATIO) process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
