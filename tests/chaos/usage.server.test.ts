import { describeWithProgram } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { runChaos } from './run.js';

// The order pipeline's test meets every fault on RabbitMQ, so this shorter one reads from RabbitMQ and runs on Kafka.
const FAULTS = [
  'topic-refused',
  'tables-locked-with-timeout',
  'redis-scripts-denied',
  'redis-flushed',
  'commit-answer-lost',
  'worker-killed',
  'source-cut',
];

describeWithProgram(['initdb', 'redis-server', 'rabbitmq-server', 'java', 'mvn'], 'the usage flow under faults', () => {
  it('behaves as if each message ran alone, once', { timeout: 750_000 }, async () => {
    const report = await runChaos({
      flow: 'usage',
      broker: 'kafka',
      singleNode: true,
      bridge: true,
      seed: 1,
      messages: 1000,
      faults: FAULTS.length,
      only: FAULTS,
      gapMs: 1000,
    });
    expect(report.violations).toEqual({});
    expect(report.faults).toEqual(Object.fromEntries(FAULTS.map((name) => [name, 1])));
    expect(report.counts.repeats).toBeGreaterThan(0);
    expect(report.counts['failures replayed']).toBeGreaterThan(0);
    expect(report.counts['most open transactions']).toBeGreaterThan(1);
  });
});
