import { describeWithProgram } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { runChaos } from './run.js';
import { faultsFor } from './storm.js';

describeWithProgram(['initdb', 'redis-server', 'rabbitmq-server', 'epmd'], 'the fleet under faults', () => {
  it('loses nothing and does nothing twice through one fault of each kind', { timeout: 750_000 }, async () => {
    const kinds = faultsFor('rabbitmq').map(({ name }) => name);
    const report = await runChaos({ broker: 'rabbitmq', seed: 1, orders: 5000, faults: kinds.length, gapMs: 400 });
    expect(report.violations).toEqual({});
    expect(report.faults).toEqual(Object.fromEntries(kinds.map((name) => [name, 1])));
    expect(report.overlapping).toBeGreaterThan(0);
    expect(report.sent.orders).toBeGreaterThanOrEqual(5000);
    expect(Math.min(report.sent.repeats, report.sent.bad, report.invoices)).toBeGreaterThan(0);
  });
});
