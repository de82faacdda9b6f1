import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '@vetro/test-servers';
import { afterAll, describe, expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

const cwd = mkdtempSync(join(tmpdir(), 'vetro-usage-'));
afterAll(() => rmSync(cwd, { recursive: true }));

const vetro = (line, options = {}) => runCommand(line.split(' '), { cwd, ...options });
const linesOf = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

it('prints its version', async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await vetro('--version')).toMatchObject({ code: 0, stdout: `${version}\n` });
});

it.each([
  ['stauts', 'Did you mean status?'],
  ['publish missing.csv', 'Cannot read missing.csv: there is no such file'],
  ['publish - --encoding klingon', "--encoding: 'klingon' is not known"],
  ['catalog load', '--customers FILE'],
  ['failures discard', 'Say which failures'],
  ['failures show --ref x', 'A ref is a number'],
  ['pause enrch', "no stage 'enrch'; choose from validate, enrich"],
  ['up --scale enrich', 'such as enrich=3'],
  ['up --scale enrch=2', /VETRO_BROKER_URL.*\nDATABASE_URL.*\n--scale: there is no stage 'enrch'/],
])('exits 2 on `%s`, and makes no store', async (line, message) => {
  const { code, stdout, stderr } = await vetro(line);
  expect(stderr).toMatch(message);
  expect([code, stdout]).toEqual([2, '']);
  expect(readdirSync(cwd)).not.toContain('.vetro');
});

it.each([
  ['status', 'DATABASE_URL', 'postgres'],
  ['publish -', 'VETRO_BROKER_URL', 'amqp'],
  ['publish -', 'VETRO_BROKER_URL', 'kafka'],
])('`%s` names the server of %s (%s) that is down, without its password', async (line, variable, scheme) => {
  const address = `127.0.0.1:${await freePort()}`;
  const { code, stderr } = await vetro(line, { env: { [variable]: `${scheme}://me:hunter2@${address}` } });
  expect(stderr).toContain(address);
  expect(stderr).not.toContain('hunter2');
  expect(code).toBe(1);
});

describe('publish --dry-run', () => {
  it('joins the rows of an order, and goes on past one that it cannot read', async () => {
    const input = 'orderId,customerId,productId,quantity\na,c,p,1\na,c,q,2\nb,c,p,1\nb,d,p,1\ne,c,p,3\n';
    const { code, stdout, stderr } = await vetro('publish - --dry-run', { input });
    expect(linesOf(stdout).map(({ orderId, items }) => [orderId, items.map(({ quantity }) => quantity)])).toEqual([
      ['a', [1, 2]],
      ['e', [3]],
    ]);
    expect(stderr).toMatch(/^standard input, line 4: .*two customers.*\nLeft out 1 record/);
    expect(code).toBe(1);
    expect(readdirSync(cwd)).not.toContain('.vetro');
  });

  it('warns of a row that is no order', async () => {
    const input = 'orderId,customerId,productId,quantity\na,c,p,1\nTotal,,,1\n';
    const { code, stdout, stderr } = await vetro('publish - --dry-run', { input });
    expect(stderr).toMatch(/^standard input, line 3: will be rejected: customerId/);
    expect([code, linesOf(stdout).length]).toEqual([0, 2]);
  });

  it("reads another flow's file by its schema and encoding, and keeps every digit of JSON", async () => {
    writeFileSync(
      join(cwd, 'flows.ts'),
      `import { executor, flow, key, z } from 'vetro';
       const READING = key('reading', z.object({ place: z.string(), value: z.number() }));
       const pass = executor({ name: 'Pass', execute() {} });
       export default ['one', 'two'].map((name) => flow(name, { input: READING }).stage('operate', pass));`,
    );
    const line = 'publish - --dry-run --flow flows.ts';
    expect(await vetro(line)).toMatchObject({ code: 2, stderr: expect.stringContaining('one, two') });
    const input = Buffer.from('place,value\n\xce\xec\xf1\xea,7\n', 'latin1');
    const csv = await vetro(`${line} --flow-name two --encoding windows-1251`, { input });
    expect(linesOf(csv.stdout)).toEqual([{ place: 'Омск', value: 7 }]);
    const json = await vetro(`${line} --flow-name two`, { input: '[{\n  "value": 12345678901234567890.10\n}]' });
    expect(json.stdout).toBe('{"value": 12345678901234567890.10}\n');
  });
});
