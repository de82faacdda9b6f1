import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { runCommand, startWorker } from '../support/command.js';

it('lists, completes and discards the groups of an embedded worker', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'vetro-groups-'));
  const worker = await startWorker(['run', '--sample'], { cwd, env: { ORDERS_INVOICE_TIMEOUT_MS: '3600000' } });
  onTestFinished(async () => {
    await worker.stop();
    rmSync(cwd, { recursive: true });
  });
  const groups = async (...args) => JSON.parse((await runCommand(['groups', ...args, '--json'], { cwd })).stdout);
  for (const customerId of ['c-1', 'c-1', 'c-2', 'c-3']) {
    const body = JSON.stringify({ customerId, items: [{ productId: 'p-1', quantity: 1 }] });
    expect((await fetch(`${worker.url}/api/orders`, { method: 'POST', body })).status).toBe(201);
  }

  const open = [
    { key: 'c-1', size: 2 },
    { key: 'c-2', size: 1 },
    { key: 'c-3', size: 1 },
  ];
  await eventually(async () => expect(await groups('list')).toMatchObject(open));
  expect(await groups('complete', 'c-1', 'nobody')).toEqual({ completed: 1, missing: ['nobody'] });
  expect(await groups('discard', '--all')).toMatchObject({ discarded: 2 });
  await eventually(async () =>
    expect(await groups('stats')).toMatchObject([{ open: 0, received: 4, discarded: 2, completedBy: { force: 1 } }]),
  );
});
