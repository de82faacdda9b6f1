import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { logCatalogue } from '@vetro/core';
import { expect, it, onTestFinished } from 'vitest';
import { readLogCatalogue } from './catalogue-file.js';
import { parseLevels } from './levels.js';
import { createLog } from './log.js';

const LOGS = logCatalogue('SHOP', { low: [1, 'warn', 'Only {left} of {product} left'], seen: [2, 'debug', 'Seen'] });

function scene({ level = 'info', isTTY = false, ...env } = {}) {
  const written = [];
  const log = createLog({ level, application: 'orders', env, destination: { isTTY, write: (x) => written.push(x) } });
  return { log, text: () => written.join(''), lines: () => written.map((line) => JSON.parse(line)) };
}

it('writes the code, the filled text and the ids', () => {
  const { log, lines } = scene();
  log.child({ messageId: 'm-1', product: 'p-%s' }).coded(LOGS.low, { left: 2n });
  log.coded(LOGS.low);
  expect(lines()).toMatchObject([
    { level: 40, code: 'SHOP-ORDERS-001', msg: 'Only 2 of p-%s left', messageId: 'm-1' },
    { msg: 'Only {left} of {product} left' },
  ]);
});

it('gives ad-hoc lines a code for each level, under the id that is set', () => {
  const { log, lines } = scene({ level: 'debug', VETRO_LOG_APPLICATION: 'till' });
  for (const level of ['debug', 'info', 'warn', 'error']) log[level]({}, 'Hello');
  expect(lines().map(({ code }) => code)).toEqual([60, 61, 62, 63].map((number) => `VETRO-TILL-0${number}`));
});

it("changes a code's level by a setting, and still shows bodies only at debug", () => {
  const { log, lines } = scene({ VETRO_LOG_LEVELS: 'shop-1=silent, SHOP-ORDERS-002=error' });
  log.coded(LOGS.low);
  log.coded(LOGS.seen, { body: 'private' });
  expect(lines()).toMatchObject([{ level: 50, code: 'SHOP-ORDERS-002' }]);
  expect(lines()[0]).not.toHaveProperty('body');
  const debugging = scene({ level: 'debug' });
  debugging.log.coded(LOGS.seen, { body: 'private' });
  expect(debugging.lines()[0].body).toBe('private');
  expect(parseLevels('SHOP-1=loud,SHOP-2=warn').unread).toEqual(['SHOP-1=loud']);
});

it.each([false, true])('keeps secrets out (terminal: %s)', (isTTY) => {
  const env = { VETRO_API_TOKEN: 'SECRET-token', DATABASE_URL: 'postgres://app:SECRET%40pass@db/app' };
  const { log, text } = scene({ level: 'debug', isTTY, ...env });
  const cause = Object.assign(new Error('auth SECRET@pass failed'), { command: { args: ['SECRET'] } });
  const err = Object.assign(new Error('amqp://u:SEC@RET@host is down', { cause }), { detail: 'SECRET', code: '23505' });
  log.error({ err, nested: { err, apiKey: 'SECRET', headers: { Authorization: 'SECRET' } } }, 'Got SECRET-token');
  log.coded(LOGS.low, { product: 'https://x/?access_token=SECRET&a=1', left: 'Bearer SECRET12345' });
  log.debug({ body: '{"id":1,"password":"SEC\\"RET"}', bytes: Buffer.from('SECRET') }, 'Body');
  expect(text()).not.toMatch(/SEC|RET\b/);
  expect(text()).toContain('amqp://u:***@host is down');
  expect(text()).toContain('23505');
});

it.each([
  ['kafka://app:SECRET/and more@a:1,b:2?tls=true', 'SECRET/and more'],
  ['postgres://db/app?user=me@corp&password=SECRET%21pass', 'SECRET!pass'],
])('hides the password of %s wherever it stands', (url, password) => {
  const { log, text } = scene({ SOME_URL: url });
  log.warn({ url }, `${password} was refused`);
  expect(text()).not.toContain('SECRET');
  expect(text()).toContain('*** was refused');
});

it.each([false, true])("lets no user's text forge a line or steer a terminal (terminal: %s)", (isTTY) => {
  const { log, text } = scene({ isTTY, NO_COLOR: '1' });
  const forged = 'a\n    at fake\r\u001b[2J\u009b\u2028\u202e';
  const err = new Error(forged);
  err.stack = `Error: ${forged}`;
  log.coded(LOGS.low, { product: forged, [forged]: { forged }, err, level: 60, code: 'X', msg: 'x' });
  expect(text()).toMatch(/^[ -~]+\n$/);
  if (!isTTY) expect(JSON.parse(text())).toMatchObject({ level: 40, code: 'SHOP-ORDERS-001', product: forged });
});

it('is readable on a terminal', () => {
  const { log, text } = scene({ isTTY: true, NO_COLOR: '1' });
  log.coded(LOGS.low, { left: 'two', product: 'p-1', messageId: 'm-1' });
  expect(text()).toMatch(/^\d\d:\d\d:\d\d WARN {2}SHOP-ORDERS-001 Only two of p-1 left messageId=m-1\n$/);
});

it('survives cycles, huge values and getters that throw', () => {
  const { log, lines, text } = scene();
  const cycle = { huge: 'x'.repeat(1e6) };
  cycle.self = cycle;
  log.info({ cycle }, 'One');
  log.info({ bad: Object.defineProperty({}, 'x', { enumerable: true, get: () => cycle.no.such }) }, 'Two');
  expect(lines().map(({ msg }) => msg)).toEqual(['One', 'Two']);
  expect(text().length).toBeLessThan(10_000);
});

it('reads a catalogue from a file, and names what is wrong with one', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'vetro-logs-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const file = join(folder, 'logs.yaml');
  await expect(readLogCatalogue(file, [])).rejects.toThrow(/logs.yaml: ENOENT/);
  const good = 'catalogue: SHOP\ncodes:\n  low: { number: 1, level: warn, text: "Only {left} of {product} left" }\n';
  await writeFile(file, good);
  expect(await readLogCatalogue(file, ['low'])).toEqual({ low: LOGS.low });
  await writeFile(file, `${good}  again: { number: 1, level: info, text: x }`);
  await expect(readLogCatalogue(file, ['gone'])).rejects.toThrow(
    /codes.gone is missing.*codes.again has the number 1/s,
  );
  await writeFile(file, good.replace('warn', 'loud'));
  await expect(readLogCatalogue(file, [])).rejects.toThrow(/codes.low.level/);
});
