import { expect, it } from 'vitest';
import { Sender } from './sender.js';

const message = (line) => ({ json: '{}', line, partitionKey: undefined });

it('sends in order, and holds the reader back behind a slow broker', async () => {
  const lines = [];
  const sender = new Sender(async (batch) => {
    await new Promise(setImmediate);
    lines.push(...batch.map(({ line }) => line));
  });
  let mostAhead = 0;
  for (let line = 0; line < 10_000; line++) {
    await sender.add(message(line));
    mostAhead = Math.max(mostAhead, line - lines.length);
  }
  await sender.finish();
  expect(lines).toEqual([...Array(10_000).keys()]);
  expect(mostAhead).toBeLessThanOrEqual(2000);
});

it('stops at a failure, and says how far it came', async () => {
  const sender = new Sender(async ([first]) => {
    if (first.line > 1) throw new Error('down');
  });
  await sender.add(message(1));
  await sender.add(message(2));
  await expect(sender.finish()).rejects.toThrow('down');
  await expect(sender.add(message(3))).rejects.toThrow('down');
  expect([sender.sent, sender.failedLine]).toEqual([1, 2]);
});
