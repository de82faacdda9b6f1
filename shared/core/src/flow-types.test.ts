import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, it } from 'vitest';

const root = fileURLToPath(new URL('../../..', import.meta.url));

const PRELUDE = `
import { type Executor, executor, flow, key, type Message, z } from 'vetro';
const NET = key('net', z.number());
const GROSS = key('gross', z.number());
const LABEL = key('label', z.string());
const tax = executor({ name: 'Tax', needs: [NET], gives: [GROSS], execute: (m) => m.set(GROSS, m.get(NET) * 2) });
const label = executor({ name: 'Label', needs: [GROSS], gives: [LABEL], execute: (m) => m.set(LABEL, String(m.get(GROSS))) });
const start = flow('billing', { input: NET });
`;

const SOUND = {
  'steps in order': `const text: string = (await start.stage('a', tax).stage('b', label)(1)).get(LABEL);`,
  'options first': `start.stage('a', { concurrency: 2, priority: (m) => m.id === '' }, tax, label);`,
  'a step with no keys': `start.stage('a', executor({ name: 'Nothing', execute() {} }), tax);`,
  'a class': `class Tax implements Executor<'net', 'gross'> { name = 'Tax'; needs = [NET]; gives = [GROSS];
    execute(m: Message<'net' | 'gross'>) { m.set(GROSS, 1); } } start.stage('a', new Tax(), label);`,
  'a key kept for afterwards': `start.stage('a', tax).afterwards([GROSS]).stage('b', label);`,
};

const needs = (name) => `A step needs the key '${name}', which nothing before it gives`;
const MISTAKES = {
  'a key that nothing gives': [`start.stage('a', label);`, needs('gross')],
  'steps in the wrong order': [`start.stage('a', label, tax);`, needs('gross')],
  'the same after options': [`start.stage('a', { concurrency: 2 }, label);`, needs('gross')],
  'the same after an inline step': [
    `start.stage('a', executor({ name: 'Nothing', execute() {} })).stage('b', label);`,
    needs('gross'),
  ],
  'a key not kept for afterwards': [`start.stage('a', tax).afterwards([NET]).stage('b', label);`, needs('gross')],
  'reading an undeclared key': [`executor({ name: 'X', needs: [NET], execute: (m) => m.get(GROSS) });`, '"gross"'],
  'setting the wrong type': [`executor({ name: 'X', gives: [NET], execute: (m) => m.set(NET, 'one') });`, "'string'"],
  'calling with the wrong input': [`start.stage('a', tax)('one');`, "'string'"],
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
