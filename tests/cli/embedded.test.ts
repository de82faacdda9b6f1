import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { runCommand, startWorker } from '../support/command.js';

const cwd = mkdtempSync(join(tmpdir(), 'vetro-commands-'));
let worker;

const vetro = (line, input?) => runCommand(line.split(' '), { cwd, input });
async function done(line, input?) {
  const { code, stdout, stderr } = await vetro(line, input);
  expect(code, stderr).toBe(0);
  return stdout;
}
const json = async (line) => JSON.parse(await done(`${line} --json`));
const order = (orderId, customerId, productId = 'p-1') =>
  JSON.stringify({ orderId, customerId, items: [{ productId, quantity: 2 }] });
const totalOf = (id) =>
  eventually(async () => (await (await fetch(`${worker.url}/api/orders/${id}`)).json()).total ?? false);
const failures = (count) =>
  eventually(async () => {
    const found = await json('failures list');
    return found.length === count && found;
  });

beforeAll(async () => {
  expect(await done('migrate')).toContain('Applied flow orders 1');
  await done('catalog load --sample');
  expect(await done('publish -', order('early', 'c-1'))).toBe('Published 1 order to orders.incoming.\n');
  expect((await json('status'))[0]).toMatchObject({ stage: 'validate', workers: 0, backlog: 1 });
  worker = await startWorker(['run'], { cwd });
});
afterAll(async () => {
  await worker?.stop();
  rmSync(cwd, { recursive: true });
});

describe('commands beside an embedded worker', () => {
  it('runs what was published before it started, and refuses a second worker', async () => {
    expect(await totalOf('early')).toBe('33.98');
    expect(await vetro('run')).toMatchObject({ code: 2, stderr: expect.stringContaining(`${worker.child.pid}`) });
    expect(await done('migrate')).not.toContain('Applied');
  });

  it('loads a catalogue wholly or not at all, and replays what lacked it', async () => {
    await done('publish -', order('waiting', 'new', 'p-9'));
    expect(await failures(1)).toMatchObject([{ id: 'waiting', stage: 'enrich', code: 'unknown_customer' }]);
    writeFileSync(join(cwd, 'customers.csv'), "id,name,tier\nnew,O'Neil,standard\n");
    const load = 'catalog load --customers customers.csv --products -';
    const refused = await vetro(load, 'id,name,price\np-9,Shelf,free\n');
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/line 2: price.*\nNothing was loaded/) });
    expect(await done('failures replay --all')).toBe('Replayed 1 failure.\n');
    await failures(1);

    expect(await done(load, 'id,name,price\np-9,Shelf,10\n')).toBe('Loaded 1 customer and 1 product.\n');
    await done('failures replay --code unknown_customer');
    expect(await totalOf('waiting')).toBe('20.00');
  });

  it('shows, corrects and discards failures, and keeps their text from the terminal', async () => {
    const hostile = order('\x1b[2J', '\x9b31m');
    const published = await vetro('publish -', [order('typo', 'c-33'), '{"broken', hostile].join('\n'));
    expect(published).toMatchObject({ code: 1, stdout: 'Published 2 orders to orders.incoming.\n' });
    expect(published.stderr).toContain('standard input, line 2');
    const { ref } = (await failures(2)).find(({ id }) => id === '\x1b[2J');

    const shown = (await done('failures list')) + (await done(`failures show --ref ${ref}`));
    expect(shown).toContain('\\u001b[2J');
    expect(shown.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
    expect(await done(`failures show --ref ${ref} --raw`)).toBe(hostile);

    expect((await vetro('failures replay --all --body -', '{}')).stderr).toContain('several match');
    expect(await vetro('failures replay typo --body -', '{}')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^--body: .*customerId/),
    });
    await done('failures replay typo --body -', order('typo', 'c-3'));
    expect(await totalOf('typo')).toBe('39.98');
    expect(await vetro(`failures discard --ref ${ref} --ref 999`)).toMatchObject({
      code: 1,
      stdout: 'Discarded 1 failure.\n',
      stderr: 'There is no open failure with ref 999\n',
    });
    expect(await json('failures list')).toEqual([]);
    expect(await json(`failures show --ref ${ref}`)).toMatchObject({ status: 'discarded', original: hostile });
  });

  it('holds messages at a paused stage until it is resumed', async () => {
    await done('pause validate --reason stocktaking');
    await worker.until('it paused', () => worker.output.includes('stocktaking'));
    await done('publish -', order('held', 'c-3'));
    expect(await done('status')).toMatch(/validate +1 +1 .* paused: stocktaking\n/);
    expect(await done('resume validate')).toBe('Resumed validate.\n');
    expect(await totalOf('held')).toBe('39.98');
  });
});
