import { describeWithProgram } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { runChaos } from './run.js';
import { faultsFor } from './storm.js';

describeWithProgram(['initdb', 'redis-server', 'rabbitmq-server', 'epmd'], 'the fleet under faults', () => {
  it('loses nothing and does nothing twice through one fault of each kind', { timeout: 750_000 }, async () => {
    const kinds = faultsFor({ broker: 'rabbitmq' }).map(({ name }) => name);
    const report = await runChaos({
      flow: 'orders',
      broker: 'rabbitmq',
      seed: 1,
      messages: 5000,
      faults: kinds.length,
      gapMs: 400,
    });
    expect(report.violations).toEqual({});
    expect(report.faults).toEqual(Object.fromEntries(kinds.map((name) => [name, 1])));
    expect(report.overlapping).toBeGreaterThan(0);
    expect(report.messages).toBeGreaterThanOrEqual(5000);
    expect(Math.min(...Object.values(report.counts))).toBeGreaterThan(0);
  });
});
