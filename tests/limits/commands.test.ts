import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, describe, expect, it } from 'vitest';
import { runCommand } from '../support/command.js';
import { CAPPED, fullList, MIB, nested, orderOf } from './capped.js';

const cwd = mkdtempSync(join(tmpdir(), 'vetro-limits-'));
afterAll(() => rmSync(cwd, { recursive: true }));

const vetro = (line, input?) => runCommand(line.split(' '), { cwd, input, env: CAPPED });
const idsIn = (stdout) => stdout.match(/(?<="orderId":")\w+/g);
const lines = (count, line) => Array.from({ length: count }, (_, at) => line(at)).join('');

describe('publish under a heap cap', () => {
  it('names each JSON record past a limit, and goes on', async () => {
    const records = [`"${'x'.repeat(140 * MIB)}"`, nested(400_000), fullList('{}')].map((items) => orderOf('a', items));
    const { code, stdout, stderr } = await vetro('publish - --dry-run', [orderOf('b'), ...records].join('\n'));
    expect(stderr).toMatch(/line 2: .*larger than the limit.*\n.*line 3: .*64 levels.*\n.*line 4: will be rejected/);
    expect([code, idsIn(stdout)]).toEqual([1, ['b', 'a']]);
  });

  it('does so for CSV, where an order also grows as JSON', async () => {
    const input = `orderId,customerId,productId,quantity\na${','.repeat(3 * MIB)}\n${'b,c,p,1\n'.repeat(40_000)}c,c,p,1\n`;
    const { code, stdout, stderr } = await vetro('publish - --dry-run', input);
    expect(stderr).toMatch(/line 2: .*larger than the limit.*\n.*line 3: As JSON the record is larger/);
    expect([code, idsIn(stdout)]).toEqual([1, ['c']]);
  });

  it('does so for XML, and stops at an element with no end of attributes', async () => {
    const order = (id, more) => `<order><orderId>${id}</orderId>${more}</order>\n`;
    const input = `<orders>\n${[
      order('a', '<a/>'.repeat(1_000_000)),
      order('b', '<a>'.repeat(5000) + '</a>'.repeat(5000)),
      order('c', ''),
      order('d', `<a ${lines(400_000, (at) => `a${at.toString(36)}="" `)}/>`),
    ].join('')}</orders>`;
    const { code, stdout, stderr } = await vetro('publish - --dry-run', input);
    expect(stderr).toMatch(/line 2: .*larger than the limit.*line 3: .*64 levels.*line 5: .*16384 attributes/s);
    expect([code, idsIn(stdout)]).toEqual([1, ['c']]);
  });

  it('does not unpack a compressed file', async () => {
    const { code, stderr } = await vetro('publish - --dry-run', gzipSync(Buffer.alloc(2 * MIB)));
    expect([code, stderr]).toEqual([1, expect.stringContaining('line 1: this is compressed with gzip')]);
  });
});

describe('catalog load under a heap cap', () => {
  it('refuses more rows than it has memory for, and lists within a row, before it opens the store', async () => {
    writeFileSync(
      join(cwd, 'products.jsonl'),
      lines(12, (at) => `{"id":"${at}","name":${fullList('{}')},"price":1}\n`),
    );
    const customers = `id,name,tier\n${lines(1_000_000, (at) => `${at},Customer ${at},VIP\n`)}`;
    const { code, stderr } = await vetro('catalog load --customers - --products products.jsonl', customers);
    expect(stderr).toMatch(/^standard input, line \d+: there is no memory for more than \d+ customers. Split the file/);
    expect(stderr).toMatch(/products.jsonl, line 12: name must be text; found \[\{\},.*\nNothing was loaded/);
    expect(code).toBe(1);
    expect(readdirSync(cwd)).not.toContain('.vetro');
  });
});

it('refuses flow files that are too long, too deep or that expand', async () => {
  const doubling = (at) => `a${at + 1}: &a${at + 1} [*a${at}, *a${at}, *a${at}, *a${at}]\n`;
  const entity = (at) => `<!ENTITY a${at + 1} "${`&a${at};`.repeat(10)}">`;
  const files = {
    'long.yaml': [`steps: [${'a,'.repeat(2 * MIB)}]`, 'limit of 65536 characters'],
    'long.xml': [`<flow>${'<a/>'.repeat(MIB)}</flow>`, 'limit of 65536 characters'],
    'deep.yaml': [nested(30_000), 'nests or repeats too much'],
    'deep.xml': ['<a>'.repeat(20_000), 'nest too deeply'],
    'aliases.yaml': [`a0: &a0 x\n${lines(14, doubling)}`, 'nests or repeats too much'],
    'texts.yaml': [`id: &a ${'x'.repeat(30_000)}\nsteps: [${'*a,'.repeat(10_000)}]`, 'nests or repeats too much'],
    'entities.xml': [`<!DOCTYPE flow [<!ENTITY a0 "x">${lines(12, entity)}]><flow id="&a12;"/>`, 'no entities'],
  };
  for (const [name, [text]] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const { code, stderr } = await vetro(`check --flow ${Object.keys(files).join(' --flow ')}`);
  for (const [name, [, reason]] of Object.entries(files)) expect(stderr).toMatch(new RegExp(`${name}.*${reason}`));
  expect(code).toBe(2);
});
