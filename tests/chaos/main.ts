import { Command, InvalidArgumentError, Option } from 'commander';
import { MUTATIONS } from './bundle.js';
import { type ChaosOptions, type ChaosReport, runChaos } from './run.js';
import { SCENARIOS } from './scene.js';
import { faultsFor } from './storm.js';

function aboveZero(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number above zero.');
  return Number(text);
}

const program = new Command('npm run chaos --')
  .description('Runs a fleet of workers through faults, on private servers, and checks the outcome from outside.')
  .addOption(new Option('--flow <name>', 'the flow to run').choices(Object.keys(SCENARIOS)).default('orders'))
  .addOption(new Option('--broker <name>', 'the broker').choices(['rabbitmq', 'kafka']).default('rabbitmq'))
  .option('--single-node', 'run Kafka as one node instead of three, without the faults that move a leader')
  .option(
    '--bridge',
    'with the flow usage: read from the other kind of broker, and publish to foreign topics or queues',
  )
  .option('--orders, --messages <count>', 'distinct messages to send, at least', aboveZero, 20_000)
  .option('--faults <count>', 'faults to apply', aboveZero, 30)
  .option('--seed <number>', 'fixes the messages and the draw of faults, but not their timing', aboveZero, 1)
  .option('--gap-ms <ms>', 'mean time between two faults', aboveZero, 1200)
  .option('--only <faults>', 'draw from these alone, parted by commas', (text) => text.split(','))
  .option('--alone', 'one fault at a time, on default timeouts, and time each recovery')
  .addOption(new Option('--without <safeguard>', 'cut it out of a copy of the bundle').choices(Object.keys(MUTATIONS)))
  .option('--patience-ms <ms>', 'how long the fleet may stand still after the faults', aboveZero, 60_000)
  .option('--logs <folder>', "keep the workers' logs there")
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse();
const options = program.opts<ChaosOptions>();
if (options.bridge && options.flow !== 'usage') program.error('--bridge needs --flow usage');
const names = faultsFor(options).map(({ name }) => name);
const unknown = options.only?.find((name) => !names.includes(name));
if (unknown !== undefined)
  program.error(`There is no fault "${unknown}" with these options. Choose from: ${names.join(', ')}`);

const seconds = (ms: number): string => (ms / 1000).toFixed(1);

/** Returns whether the run passed. */
function print({ messages, counts, repeatedOutputs, faults, overlapping, recoveriesMs, violations }: ChaosReport) {
  const applied = Object.values(faults).reduce((sum, count) => sum + count, 0);
  const without = options.without ? `, without the ${options.without}` : '';
  console.log(
    `\n${options.flow} on ${options.broker}, seed ${options.seed}${without}, ${seconds(performance.now())} s`,
  );
  console.log(`${messages} messages went in, and ${repeatedOutputs} outputs were repeated`);
  for (const [name, count] of Object.entries(counts)) console.log(`  ${name.padEnd(28)}${String(count).padStart(6)}`);
  console.log(`${applied} faults, ${overlapping} of them begun during another`);
  for (const [name, count] of Object.entries(faults)) {
    const times = recoveriesMs[name]?.map(seconds).join(', ');
    console.log(`  ${name.padEnd(28)}${String(count).padStart(6)}${times ? `   caught up in ${times} s` : ''}`);
  }
  for (const [kind, cases] of Object.entries(violations)) {
    console.log(`FAILED, ${kind}: ${cases.length}`);
    for (const detail of cases.slice(0, 3)) console.log(`  ${detail.slice(0, 700)}`);
  }
  if (applied < options.faults) console.log(`FAILED: only ${applied} of ${options.faults} faults were applied`);
  const passed = applied === options.faults && Object.keys(violations).length === 0;
  if (passed) console.log('Passed: nothing was lost or applied twice, and every other check held');
  return passed;
}

const interrupt = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => interrupt.abort(new Error(`Ended by ${signal}`)));
const log = (line: string): void => console.error(`${new Date().toISOString().slice(11, 23)} ${line}`);
try {
  process.exit(print(await runChaos({ ...options, log, signal: interrupt.signal })) ? 0 : 1);
} catch (error) {
  console.error(error);
  process.exit(1);
}
