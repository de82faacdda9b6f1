import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, it } from 'vitest';

const root = fileURLToPath(new URL('../../../..', import.meta.url));

const PRELUDE = `
import { choice, dependency, destination, executor, filter, flow, key, messageObject, otherwise, publish, reject,
  renderCsv, renderText, routeTo, variant, variants, when, z } from 'vetro';
import { fake, testExecutor, testFlow } from 'vetro/testing';
const NET = key('net', z.number());
const GROSS = key('gross', z.number());
const LABEL = key('label', z.string());
const NUMBERS = destination('numbers', { schema: z.number() });
const USER = messageObject('user', z.object({ name: z.string(), age: z.number().optional() }));
const tax = executor({ name: 'Tax', needs: [NET], gives: [GROSS], execute: (m) => m.set(GROSS, m.get(NET) * 2) });
const label = renderText({ from: GROSS, into: LABEL, text: (gross) => gross.toFixed() });
const start = flow('billing', { input: NET });
`;
const big = (steps) => `when('big', NET, (net) => net > 9, ${steps})`;

const SOUND = {
  'a key that all branches give': `start.stage('a', choice('C', ${big('tax, label')}, otherwise(tax)), label);`,
  'a branch that rejects': `start.stage('a', choice('C', ${big('tax')}, otherwise(reject('no', 'No'))), label);`,
  'nested choices': `start.stage('a', choice('C', ${big(`choice('D', ${big('tax')}, otherwise(tax))`)}, otherwise(tax)), label);`,
  'a key that all variants give': `start.stage('a', variants('v', variant('a', 1, tax), variant('b', 1, tax, label)), label);`,
  'destinations with and without a schema': `start.stage('a', publish(NET, [NUMBERS, destination('any')]),
    routeTo(NET, { allowed: [NUMBERS], to: (net) => net.toFixed() }),
    routeTo(NET, { allowed: [destination('any')], to: (net) => net.toFixed() }));`,
  'a message object': `class Age extends USER.Executor { handle(user: z.infer<typeof USER.schema>) { user.age = 1; } }
    flow('users', { input: USER }).stage('a', new Age(), USER.executor({ name: 'N', handle: (user) => user.name.trim() }),
      renderCsv({ from: USER, into: LABEL }));`,
  'testing an executor': `const n: number = (await testExecutor(tax, { given: (m) => m.set(NET, 1) })).message.get(GROSS);`,
};

const needs = (name) => `A step needs the key '${name}', which nothing before it gives`;
const MISTAKES = {
  'a key that one branch gives': [`start.stage('a', choice('C', ${big('tax')}, otherwise()), label);`, needs('gross')],
  'a key that one variant gives': [
    `start.stage('a', variants('v', variant('a', 1, tax), variant('b', 1)), label);`,
    needs('gross'),
  ],
  'a key that a branch needs': [`start.stage('a', choice('C', ${big('label')}, otherwise(tax)));`, needs('gross')],
  'a key that the default needs': [`start.stage('a', choice('C', ${big('tax')}, otherwise(label)));`, needs('gross')],
  'a key that a variant needs': [`start.stage('a', variants('v', variant('a', 1, label, tax)));`, needs('gross')],
  'a key that a condition needs': [
    `start.stage('a', choice('C', when('x', GROSS, () => true), otherwise()));`,
    needs('gross'),
  ],
  'a key that a filter needs': [`start.stage('a', filter(GROSS, (gross) => gross > 1));`, needs('gross')],
  'a choice with no default': [`choice('C', ${big('tax')});`, 'Otherwise'],
  'text for a queue of numbers': [`publish(LABEL, NUMBERS);`, "'string'"],
  'rendering into a number': [`renderText({ from: NET, into: GROSS, text: String });`, "'number'"],
  'a field that the object lacks': [`USER.executor({ name: 'N', handle: (user) => user.email });`, "'email'"],
  "another flow's object": [`class A extends USER.Executor { handle() {} } start.stage('a', new A());`, needs('user')],
  'a fake of the wrong shape': [`fake(dependency('d', { start: () => ({ port: 1 }) }), { port: 'one' });`, "'string'"],
  "the kit's insides": [`(await testFlow(start)).transport;`, "'transport'"],
};

const programs = { ...SOUND, ...Object.fromEntries(Object.entries(MISTAKES).map(([title, [code]]) => [title, code])) };
const titles = Object.keys(programs);
let errors: string[];
const errorsOf = (title) =>
  errors.filter((error) => error.split('(')[0].endsWith(`case-${titles.indexOf(title)}.ts`)).join('');

beforeAll(() => {
  const folder = mkdtempSync(join(root, 'node_modules', '.types-'));
  for (const [at, title] of titles.entries()) writeFileSync(join(folder, `case-${at}.ts`), PRELUDE + programs[title]);
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: join(root, 'tsconfig.json'), files: titles.map((_, at) => `case-${at}.ts`) }),
  );
  const tsc = spawnSync(
    process.execPath,
    [join(root, 'node_modules/typescript/bin/tsc'), '-p', folder, '--pretty', 'false'],
    { encoding: 'utf8' },
  );
  errors = tsc.stdout.split(/^(?=\S)/m);
  rmSync(folder, { recursive: true });
});

it.each(Object.keys(SOUND))('compiles %s', (title) => expect(errorsOf(title)).toBe(''));

it.each(Object.keys(MISTAKES))('refuses %s, saying why', (title) =>
  expect(errorsOf(title)).toContain(MISTAKES[title][1]),
);
