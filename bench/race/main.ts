// The order pipeline beside its peers, one after another on the same servers.
// Usage: npm run bench -- [CONTENDER...] [--broker rabbitmq|kafka|URL] [--seconds 3] [--rounds 3] [--warm-up 240]
//   [--rate-only] [--profile FOLDER] [--save]. --warm-up is the most seconds; --save redraws docs/images/race.svg.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import type { Servers } from '../../tests/fleet/deployment.js';
import { ROOT } from '../../tests/support/command.js';
import { profileOf } from '../rig/fleet.js';
import { oneOf, positive } from '../rig/options.js';
import { scope } from '../rig/scope.js';
import { BROKER_OPTION, brokerName, openServers } from '../rig/servers.js';
import { rounded, sum } from '../rig/statistics.js';
import { saveChart } from './chart.js';
import { CONTENDERS, type Contender } from './contenders.js';
import { type Figures, runHeat } from './heat.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    broker: BROKER_OPTION,
    seconds: { type: 'string', default: '3' },
    rounds: { type: 'string', default: '3' },
    'warm-up': { type: 'string', default: '240' },
    'rate-only': { type: 'boolean', default: false },
    profile: { type: 'string' },
    save: { type: 'boolean' },
  },
});
const options = {
  seconds: positive('seconds', values.seconds),
  rounds: positive('rounds', values.rounds),
  longestWarmUpSeconds: positive('warm-up', values['warm-up']),
  isRateOnly: values['rate-only'],
};
const names = positionals.length > 0 ? positionals : ['vetro', 'vetro-together', 'java-batched', 'java-plain', 'nest'];
const entrants = names
  .map((name) => ({ name, ...(CONTENDERS[oneOf('contender', name, Object.keys(CONTENDERS))] as Contender) }))
  .filter(({ name, prepare }) => {
    const missing = prepare?.();
    if (missing) console.log(`${name} is left out: it needs ${missing}`);
    return !missing;
  });

// It only takes the spans, so the cost measured is that of making and sending them.
const collector = createServer((request, response) => request.resume().on('end', () => response.end()));
await once(collector.listen(0, '127.0.0.1').unref(), 'listening');
const tracing = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as AddressInfo).port}` };

async function race(servers: Servers): Promise<void> {
  const broker = brokerName(servers);
  const results: (Figures & { name: string; title: string; isVetro: boolean })[] = [];
  for (const contender of entrants) {
    const { name, titles, traced, isVetro = false } = contender;
    const env = traced ? tracing : {};
    const profile = profileOf(values.profile, broker, name);
    const figures = await scope((own) => runHeat(own, contender, servers, { ...options, env, profile }));
    console.log(JSON.stringify({ broker, name, ...figures }));
    results.push({ ...figures, name, isVetro, title: (broker === 'Kafka' && titles[1]) || titles[0] });
  }
  console.table(
    results.map(({ name, rate, rates, warmUp, ...figures }) => ({
      [broker]: name,
      'orders/s': rate,
      spread: `${Math.min(...rates)}-${Math.max(...rates)}`,
      'first / this': rounded((results[0]?.rate ?? 0) / rate, 2),
      ...(figures.lightMs && { 'light ms': figures.lightMs.join(' / '), '70% ms': figures.busyMs?.join(' / ') }),
      MB: sum(figures.residentMb),
      'CPU µs/order': sum(figures.cpuUsPerOrder),
      "servers' µs": figures.serversCpuUsPerOrder,
      'start ms': figures.startMs,
      'warm-up s': `${warmUp.seconds}${warmUp.isFlat ? '' : ', NOT FLAT'}`,
    })),
  );
  const bars = results.map(({ title, isVetro, rates }) => ({ title, isVetro, rates }));
  if (values.save) saveChart(`${ROOT}docs/images/race.svg`, broker, bars);
}

for (const choice of values.broker) await scope(async (own) => race(await openServers(own, choice)));
