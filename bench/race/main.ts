import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { startKafka } from '../../tests/servers/src/kafka.js';
import { CONTENDERS } from './contenders.js';
import { type Figures, runHeat } from './heat.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    broker: { type: 'string', multiple: true, default: ['rabbitmq', 'kafka'] },
    seconds: { type: 'string', default: '5' },
    rounds: { type: 'string', default: '3' },
    profile: { type: 'string' },
  },
});
const names = positionals.length > 0 ? positionals : ['vetro', 'vetro-together', 'java-batched', 'java-plain', 'nest'];
const {
  TEST_POSTGRES_URL: postgres = 'postgres://postgres@127.0.0.1:5432/postgres',
  TEST_REDIS_URL: redis = 'redis://127.0.0.1:6379',
} = process.env;
const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);

// It only takes the spans, so the cost measured is that of making and sending them.
const collector = createServer((request, response) => request.resume().on('end', () => response.end())).listen(
  0,
  '127.0.0.1',
);
await once(collector, 'listening');
const tracing = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as AddressInfo).port}` };

async function race(broker: string): Promise<void> {
  const results = new Map<string, Figures>();
  for (const name of names) {
    const contender = CONTENDERS[name];
    if (!contender)
      throw new Error(`There is no contender '${name}'; choose from ${Object.keys(CONTENDERS).join(', ')}`);
    const missing = contender.prepare?.();
    if (missing) {
      console.log(`${name} is left out: it needs ${missing}`);
      continue;
    }
    const env = contender.traced ? tracing : {};
    const figures = await runHeat(
      contender,
      { broker, postgres, redis },
      { seconds: Number(values.seconds), rounds: Number(values.rounds), env, profile: values.profile },
    );
    console.log(JSON.stringify({ broker: new URL(broker).protocol.slice(0, -1), name, ...figures }));
    results.set(name, figures);
  }
  const [first] = results.values();
  const rows = [...results].map(([name, figures]) => ({
    name,
    'orders/s': figures.rate,
    spread: `${Math.min(...figures.rates)}-${Math.max(...figures.rates)}`,
    'first / this': Number(((first?.rate ?? 0) / figures.rate).toFixed(2)),
    'light ms': figures.lightMs.join(' / '),
    '70% ms': figures.busyMs.join(' / '),
    MB: sum(figures.residentMb),
    'CPU µs/order': sum(figures.cpuUsPerOrder),
    'start ms': figures.startMs,
  }));
  console.table(rows);
}

for (const broker of values.broker) {
  if (broker === 'rabbitmq') await race(process.env.TEST_RABBITMQ_URL ?? 'amqp://127.0.0.1');
  else if (broker !== 'kafka') await race(broker);
  else {
    const kafka = await startKafka({ fullSpeed: true });
    await race(kafka.url).finally(kafka.remove);
  }
}
collector.close();
