import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { flow, key, renderTemplate, renderText, toCsv, toXml, z } from 'vetro';
import { afterAll, expect, it } from 'vitest';

const USER = key('user', z.any());
const TEXT = key('text', z.string());
const keys = { from: USER, into: TEXT };
const render = async (step, value, headers) =>
  (await flow('users', { input: USER }).stage('transform', step)(value, { headers })).get(TEXT);

const folder = mkdtempSync(join(tmpdir(), 'templates-'));
afterAll(() => rmSync(folder, { recursive: true }));
function file(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

it('fills an inline template from the key and the headers', async () => {
  const step = renderTemplate({ ...keys, text: '${header.greeting} ${body.name}', escape: 'none' });
  expect(await render(step, { name: '${header.greeting}' }, { greeting: 'Hi' })).toBe('Hi ${header.greeting}');
  await expect(render(step, {}, { greeting: 'Hi' })).rejects.toMatchObject({ code: 'invalid' });
});

it('escapes as the name of a file says', async () => {
  const html = renderTemplate({ ...keys, file: pathToFileURL(file('a.HTML', '\uFEFF<b>${body}</b>')) });
  expect(await render(html, '<i>')).toBe('<b>&lt;i&gt;</b>');
  const json = renderTemplate({ ...keys, file: file('a.json', '{"say": "${body}"}') });
  expect(JSON.parse(await render(json, 'a "b"'))).toEqual({ say: 'a "b"' });
});

it('refuses a bad template when the flow is defined', () => {
  const attempt = (options) => () => renderTemplate({ ...keys, ...options });
  expect(attempt({ file: join(folder, 'gone.txt') })).toThrow(/Cannot read the template .*gone\.txt/);
  expect(attempt({ file: file('latin.txt', Buffer.from([0xe9])) })).toThrow('Cannot read the template');
  expect(attempt({ file: file('a.tpl', '') })).toThrow('set `escape`');
  expect(attempt({ file: file('b.txt', '\n${run()}') })).toThrow('b.txt, line 2');
  expect(attempt({ text: 'a' })).toThrow('escape must be');
  expect(attempt({})).toThrow('either `text` or `file`');
});

it('writes XML and CSV', async () => {
  const xml = renderText({ ...keys, text: (user) => toXml(user, { root: 'user', declaration: false }) });
  expect(await render(xml, { name: 'A & B' })).toBe('<user><name>A &amp; B</name></user>');
  const csv = renderText({ ...keys, text: (users) => toCsv(users, { columns: ['name'] }) });
  expect(await render(csv, [{ name: 'A, B', age: 1 }, { name: '=1+1' }])).toBe('name\r\n"A, B"\r\n\'=1+1\r\n');
});
