import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gateway } from '@vetro/gateway';
import { WorkerProcess } from '@vetro/runtime';
import { eventually } from '@vetro/test-servers';
import { executor, flow, key, z } from 'vetro';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { call } from './client.js';

const TEXT = key('text', z.string());
const SEEN = key('seen', z.unknown());
const echo = executor({
  name: 'Echo',
  needs: [TEXT],
  gives: [SEEN],
  once: true,
  execute: (message) =>
    message.set(SEEN, { text: message.get(TEXT), ...message.origin, headers: { ...message.headers } }),
});
const folder = mkdtempSync(join(tmpdir(), 'vetro-events-'));
const host = new WorkerProcess({
  flows: [flow('notes', { input: TEXT, output: SEEN }).stage('echo', echo).definition],
  services: [gateway],
  env: { PORT: '0', VETRO_DATA_DIR: folder, LOG_LEVEL: 'silent', VETRO_GATEWAY_WAIT_MS: '50000' },
});
const post = (source, id, text, more = {}) =>
  call(host.url, 'POST', '/api/notes', {
    body: JSON.stringify(text),
    headers: { 'ce-specversion': '1.0', 'ce-type': 'note.made', 'ce-source': source, 'ce-id': id, ...more },
  });

beforeAll(async () => {
  await host.start();
  await host.workers[0].started;
});
afterAll(async () => {
  await host.stop();
  rmSync(folder, { recursive: true });
});

it("gives the flow a binary event's attributes, and no other header", async () => {
  const { json } = await post('/north', 'a', 'hello', { 'ce-subject': 'caf%C3%A9', authorization: 'Bearer x' });
  expect(json).toEqual({ text: 'hello', type: 'note.made', source: '/north', subject: 'café', headers: {} });
});

it('identifies an event by its source and id together', async () => {
  const answers = [];
  for (const [source, text] of [
    ['/north', 'n'],
    ['/south', 's'],
    ['/south', 's'],
    ['/south', 'other'],
  ])
    answers.push(await post(source, '1', text));
  expect(answers.map(({ status }) => status)).toEqual([201, 201, 200, 409]);
  expect((await call(host.url, 'GET', answers[1].headers.location)).json.text).toBe('s');
});

it('names the real id of an event that is only accepted', async () => {
  for (const source of ['/north', '/south']) {
    const { status, headers, json } = await post(source, '2', source, { prefer: 'respond-async' });
    expect([status, headers.location]).toEqual([202, `/api/notes/${encodeURIComponent(json.id)}`]);
    await eventually(async () => expect((await call(host.url, 'GET', headers.location)).json.text).toBe(source));
  }
});
