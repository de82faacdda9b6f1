import { Command, InvalidArgumentError } from 'commander';
import { loadBundled } from '../simulation/bundled.js';

function aboveZero(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above zero.');
  return Number(text);
}

const { runs, seed, failures, trace, coverage } = new Command('npm run model --')
  .description('Runs generated cases on the runtime and on the reference model, and shrinks those that differ.')
  .option('--runs <count>', 'cases to run', aboveZero, 10_000)
  .option('--seed <number>', "the first case's seed; each further case has the next", aboveZero, 1)
  .option('--failures <count>', 'stop after this many failing cases', aboveZero, 1)
  .option('--trace', 'print each step of a shrunk case')
  .option('--coverage', 'print how many cases reached each building block and fault')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse()
  .opts<{ runs: number; seed: number; failures: number; trace?: true; coverage?: true }>();

const model = await loadBundled<typeof import('./search.js')>(new URL('search.ts', import.meta.url));
const startedAt = performance.now();
const result = await model.search({ seed, runs, mostFailures: failures });
const msPerCase = (performance.now() - startedAt) / result.runs;

if (coverage)
  for (const [what, count] of [...result.reached].sort()) console.log(`${String(count).padStart(8)} ${what}`);
for (const failing of result.failing) {
  const shrunk = await model.shrink(failing);
  if (trace) await model.runCase(shrunk.testCase, { print: console.log });
  console.log(`${model.reportOf(failing.seed, shrunk)}\n`);
}
const seeds = `seeds ${seed} to ${seed + result.runs - 1}`;
console.log(`${result.runs} cases (${seeds}), ${result.failing.length} failed, ${msPerCase.toFixed(1)} ms each`);
process.exitCode = result.failing.length > 0 ? 1 : 0;
