import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { brotliCompressSync, constants, deflateSync, gzipSync } from 'node:zlib';
import { createDatabase, describeWith } from '@vetro/test-servers';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { call } from '../gateway/client.js';
import { ROOT, startWorker } from '../support/command.js';
import { CAPPED, fullList, MIB, nested, utf16 } from './capped.js';

const SPACES = Buffer.alloc(150 * MIB, ' ');
const BOMBS = {
  gzip: gzipSync(SPACES, { level: 1 }),
  deflate: deflateSync(SPACES, { level: 1 }),
  br: brotliCompressSync(SPACES, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } }),
};
const listOf = (id, sizes) => `{"id":"${id}","sizes":${sizes}}`;

describeWith('postgres', 'a worker under a heap cap', () => {
  const cwd = mkdtempSync(join(tmpdir(), 'vetro-limits-'));
  const answers = { large: SPACES, bomb: BOMBS.gzip, deep: nested(400_000), zeros: fullList('0'), good: '[1]' };
  const api = createServer(({ url }, response) => {
    const name = url.slice(1);
    response.writeHead(200, name === 'bomb' ? { 'content-encoding': 'gzip' } : {}).end(answers[name]);
  });
  let database;
  let worker;

  const post = (body, headers = {}, path = '/api/lists') =>
    call(worker.url, 'POST', path, { body, headers: { connection: 'keep-alive', ...headers } });
  const saved = async (id) => (await call(worker.url, 'GET', `/api/lists/${id}`)).json;

  /** Sends the head of a chunked request and these bytes, and leaves it open. */
  function upload(chunks) {
    const socket = connect(new URL(worker.url).port, '127.0.0.1');
    socket.write(`POST /api/lists HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n${chunks}`);
    return { socket, status: once(socket, 'data').then(([head]) => Number(String(head).split(' ')[1])) };
  }

  /** Resolves with the file's problems, once it has been moved. */
  async function drop(name, content) {
    writeFileSync(join(cwd, 'inbox', name), content);
    writeFileSync(join(cwd, 'inbox', `${name}.ready`), '');
    const report = join(cwd, 'inbox/failed', `${name}.error.txt`);
    await worker.until(`it took ${name}`, () => worker.logs.some(({ file }) => file === name));
    return existsSync(report) ? readFileSync(report, 'utf8') : '';
  }

  beforeAll(async () => {
    database = await createDatabase();
    await once(api.listen(0, '127.0.0.1'), 'listening');
    mkdirSync(join(cwd, 'inbox'));
    const env = {
      ...CAPPED,
      DATABASE_URL: database.url,
      SIZES_URL: `http://127.0.0.1:${api.address().port}`,
      VETRO_GATEWAY_WAIT_MS: '50000',
      VETRO_GATEWAY_QUEUE_MS: '50000',
      VETRO_GATEWAY_MAX_REQUESTS: '20',
      VETRO_GATEWAY_MAX_BYTES: String(4 * MIB),
    };
    worker = await startWorker(['run', '--flow', `${ROOT}tests/limits/lists-flow.ts`], { cwd, env });
  });
  afterEach(async () => expect((await post({ id: 'after' })).json, worker.stderr).toEqual({ id: 'after', sizes: [] }));
  afterAll(async () => {
    await worker?.kill();
    api.close().closeAllConnections();
    await database?.drop();
    rmSync(cwd, { recursive: true });
  });

  it('refuses a body that is too large, as sent or decompressed, or too deep', async () => {
    for (const [body, headers] of [
      [SPACES, {}],
      [SPACES, { 'transfer-encoding': 'chunked' }],
      ...Object.entries(BOMBS).map(([name, bomb]) => [bomb, { 'content-encoding': name }]),
    ]) {
      expect(await post(body, headers)).toMatchObject({ status: 413, json: { code: 'too_large' } });
    }
    expect((await post(nested(400_000))).json.detail).toContain('more than 64 levels');
  });

  it('names the first thousand of half a million bad members', async () => {
    const { status, json } = await post(listOf('zeros', fullList('0')));
    expect([status, json.fields.length, json.fields[999].path]).toEqual([422, 1001, 'sizes[999]']);
  });

  it('stores a rejection that no queue would take whole, and goes on', async () => {
    expect(await post({ id: 'wordy' })).toMatchObject({ status: 422, json: { code: 'wordy' } });
    expect(await saved('wordy')).toMatchObject({ status: 'REJECTED', code: 'wordy' });
  });

  it('takes a body that comes a byte at a time', async () => {
    const { socket, status } = upload(`a\r\n{"id":"b"}\r\n${'1\r\n \r\n'.repeat(1_000_000)}0\r\n\r\n`);
    expect(await status).toBe(201);
    socket.destroy();
  });

  it.each([
    ['requests', 25, 20, ''],
    ['bytes', 10, 4, `f4240\r\n${' '.repeat(1_000_000)}\r\n`],
  ])(
    'answers 503 to the %s of stalled uploads past its limit, and has room once they go',
    async (_, count, room, sent) => {
      const statuses = [];
      const uploads = Array.from({ length: count }, () => upload(sent));
      for (const { status } of uploads) void status.then((one) => statuses.push(one));
      await worker.until('it refused the rest', () => statuses.length >= count - room);
      expect(new Set(statuses)).toEqual(new Set([503]));
      expect(statuses.length).toBeLessThan(count);
      expect((await call(worker.url, 'GET', '/healthz')).status).toBe(200);
      for (const { socket } of uploads) socket.destroy();
      await worker.until('it had room', async () => (await post('{"id":"room"}'.padEnd(MIB))).status < 300);
    },
  );

  it('refuses such trials in the console', async () => {
    const trial = (body) => post(body, { 'content-type': 'application/json' }, '/console/api/flows/lists/trial');
    for (const body of [SPACES, nested(3_000_000), `[${'{},'.repeat(2_000_000)}{}]`])
      expect(await trial(body)).toMatchObject({ status: 413, json: { code: 'too_large' } });
    for (const [body, code] of [
      [' '.repeat(2 * MIB), 'too_large'],
      [nested(400_000), 'too_large'],
      [listOf('zeros', fullList('0')), 'invalid'],
    ]) {
      expect(await trial({ once: 'only-once', body })).toMatchObject({ status: 422, json: { code } });
    }
  });

  it("refuses such answers from an executor's API", async () => {
    const ask = async (name) => (await post({ id: name, ask: name }, {}, '/api/asks')).json;
    expect((await ask('large')).detail).toContain('more than 1048576 bytes');
    expect((await ask('bomb')).detail).toContain('does not unpack to 1048576 bytes');
    expect((await ask('deep')).detail).toContain('levels deep');
    expect((await ask('zeros')).detail).toContain('does not fit its schema: [0]');
    expect(await ask('good')).toEqual([1]);
  });

  it('refuses such records in a folder, and holds few large ones at a time', async () => {
    const padded = Array.from({ length: 6 }, (_, at) => `{"id":"padded-${at}","other":${fullList('{}')}}`);
    const bad = [`"${'x'.repeat(8 * MIB)}"`, nested(400_000), fullList('0')].map((sizes) => listOf('bad', sizes));
    const problems = await drop('lists.jsonl', [...padded, ...bad].join('\n'));
    expect(problems).toMatch(/^.*line 7: .*larger than the limit.*\n.*line 8: .*64 levels.*\n.*line 9: sizes\[0\]/);
    expect(await saved('padded-5')).toEqual({ id: 'padded-5', sizes: [] });
  });

  it('reads files in a folder, and bodies, as people save them', async () => {
    const sheet = 'sep=;\r\nMy lists\r\n\r\n ID ;Sizes;TIER;count\r\n007;[1.5];vip;2\r\n;;;\r\n';
    expect(await drop('sheet.csv', utf16(sheet))).toBe('');
    expect(await drop('typed.json', '\uFEFF{"Id":"008","sizes":["1,5 €"],"tier":"vip","count":"2"}\r\n')).toBe('');
    for (const id of ['007', '008']) expect(await saved(id)).toEqual({ id, sizes: [1.5], tier: 'VIP', count: 2 });

    const body = '{"id":"Zoë"}\r\n';
    const named = { 'content-type': 'application/json; charset=windows-1252' };
    for (const sent of [body, `\uFEFF${body}`, utf16(body), utf16(body).swap16(), Buffer.from(body, 'latin1')])
      expect((await post(sent, named)).json).toEqual({ id: 'Zoë', sizes: [] });
  });
});
