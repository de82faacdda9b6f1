import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Validator } from '@seriousme/openapi-schema-validator';
import { gateway } from '@vetro/gateway';
import { loadSampleCatalogue } from '@vetro/orders';
import { WorkerProcess } from '@vetro/runtime';
import { eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { call, order } from './client.js';
import { gate, notesFlow } from './notes-flow.js';

const folder = mkdtempSync(join(tmpdir(), 'vetro-gateway-'));
const notes = notesFlow('notes', [
  { method: 'GET', path: '/authors/:text', rejections: { no_author: 404 } },
  { method: 'PUT', path: '/shout', status: 201, input: ({ body }) => ({ text: body.word.toUpperCase() }) },
]);
const host = new WorkerProcess({
  flows: [orderPipeline.definition, notes],
  services: [gateway],
  env: {
    PORT: '0',
    VETRO_DATA_DIR: folder,
    LOG_LEVEL: 'silent',
    VETRO_GATEWAY_WAIT_MS: '50000',
    VETRO_GATEWAY_QUEUE_MS: '50000',
  },
});
const get = (path, headers) => call(host.url, 'GET', path, { headers });
const post = (body, headers, path = '/api/orders') => call(host.url, 'POST', path, { body, headers });
const note = (text, headers) => post({ text }, headers, '/api/notes');
const sql = async (text, values) => (await host.connections.database.query(text, values)).rows;

beforeAll(async () => {
  await host.start();
  await Promise.all(host.workers.map((worker) => worker.started));
  await loadSampleCatalogue(host.connections.database);
});
afterAll(async () => {
  await host.stop();
  rmSync(folder, { recursive: true });
});

describe('orders', () => {
  it('answers 201, then 200 for a repeat and 409 for another request under the id', async () => {
    const first = await post(order('a'), { 'content-type': 'application/x-www-form-urlencoded' });
    expect(first).toMatchObject({ status: 201, headers: { location: '/api/orders/a' }, json: { subtotal: '39.98' } });
    expect(await post(order('a'))).toMatchObject({ status: 200, text: first.text });
    const other = await post(order('a', { items: [{ productId: 'p-1', quantity: 3 }] }));
    expect(other).toMatchObject({ status: 409, json: { code: 'conflict', id: 'a' } });
    expect(await get('/api/orders/a')).toMatchObject({ status: 200, text: first.text });
  });

  it.each(['json', '', 'text/plain;;'])('reads JSON under the content type "%s"', async (type) => {
    expect((await post(order(), { 'content-type': type })).status).toBe(201);
  });

  it('names every bad field, keeps the bytes, and takes the corrected order', async () => {
    const body = '{ "orderId": "b",  "items": [{"productId": "p-1", "quantity": 0}] }';
    const { status, headers, json } = await post(body);
    expect([status, headers['content-type'], json.code]).toEqual([422, 'application/problem+json', 'invalid']);
    expect(json.fields.map(({ path }) => path)).toEqual(['customerId', 'items[0].quantity']);
    await eventually(async () =>
      expect((await get('/api/orders/b')).json).toMatchObject({ status: 'REJECTED', code: 'invalid' }),
    );
    expect(String((await sql(`select original from vetro.failures where id = 'b'`))[0].original)).toBe(body);
    expect((await post(order('b'))).status).toBe(201);
    expect((await get('/api/orders/b')).json.status).toBe('PENDING');
  });

  it('answers a repeat with the saved order after its customer has gone', async () => {
    await sql(`insert into customers (id, name, tier) values ('gone', 'Gone', 'VIP')`);
    const first = await post(order('c', { customerId: 'gone' }));
    await sql(`delete from customers where id = 'gone'`);
    let attempt = 0;
    await eventually(async () => (await post(order(`c${attempt++}`, { customerId: 'gone' }))).status === 422, {
      intervalMs: 250,
    });
    expect(await post(order('c', { customerId: 'gone' }))).toMatchObject({ status: 200, text: first.text });
    expect(await sql(`select 1 from vetro.failures where id = 'c' and status = 'open'`)).toEqual([]);
  });

  it.each(['a/b c?d#e%f;g+h', '%2F', 'заказ-😀', '😀'.repeat(100), 'x'.repeat(200), '..'])(
    'finds the id %s at its Location',
    async (id) => {
      const { status, headers } = await post(order(id));
      expect(status).toBe(201);
      expect(await (await fetch(new URL(headers.location, host.url))).json()).toMatchObject({ id, status: 'PENDING' });
    },
  );

  it('takes the id from the order, Idempotency-Key or a CloudEvent, and otherwise makes one', async () => {
    const event = { specversion: '1.0', id: 'structured', source: '/shop', type: 'order', data: order() };
    const answers = await Promise.all([
      post(order('own'), { 'idempotency-key': 'unused' }),
      post(order(), { 'idempotency-key': 'key', 'ce-id': 'unused' }),
      post(order(), { 'ce-id': 'caf%C3%A9', 'ce-specversion': '1.0' }),
      post(event, { 'content-type': 'application/cloudevents+json' }),
      post(order()),
      post(order()),
    ]);
    const uuid = expect.stringMatching(/^[0-9a-f-]{36}$/);
    expect(answers.map(({ json }) => json.id)).toEqual(['own', 'key', 'café', 'structured', uuid, uuid]);
    expect(answers.map(({ status }) => status)).toEqual(Array(6).fill(201));

    const long = 'y'.repeat(201);
    for (const refused of [
      post({ ...event, id: long }),
      post(order(long)),
      post(order(), { 'idempotency-key': long }),
    ]) {
      expect(await refused).toMatchObject({ status: 422, json: { code: 'too_large' } });
    }
  });

  it('answers 202 under respond-async, and the Location tells the rest', async () => {
    const { status, headers } = await post(order(undefined, { customerId: 'nobody' }), { prefer: 'respond-async' });
    expect([status, headers['preference-applied']]).toEqual([202, 'respond-async']);
    await eventually(async () => expect((await get(headers.location)).json.code).toBe('unknown_customer'));
  });

  it('reads compressed bodies, and refuses unreadable and oversized ones', async () => {
    const gzip = { 'content-encoding': 'gzip' };
    const large = ' '.repeat(1024 * 1024 + 1);
    expect((await post(gzipSync(JSON.stringify(order('zipped'))), gzip)).status).toBe(201);
    for (const [body, headers, status, code] of [
      ['{"a":', {}, 400, 'unreadable'],
      ['', { 'content-type': 'application/json' }, 400, 'unreadable'],
      [Buffer.from([0x22, 0xff, 0x22]), {}, 400, 'unreadable'],
      ['{}', gzip, 400, 'unreadable'],
      ['null', {}, 422, 'invalid'],
      ['['.repeat(100), {}, 422, 'too_large'],
      [large, { connection: 'keep-alive' }, 413, 'too_large'],
      [large, { connection: 'keep-alive', 'transfer-encoding': 'chunked' }, 413, 'too_large'],
      [gzipSync(large), gzip, 413, 'too_large'],
    ]) {
      expect(await post(body, headers)).toMatchObject({ status, json: { status, code } });
    }
  });

  it('answers 404, 405 and 400 for what is not there', async () => {
    for (const path of ['/api/orders/none', '/api/orders/%00', '/api/none/a'])
      expect((await get(path)).status).toBe(404);
    expect(await get('/api/orders')).toMatchObject({ status: 405, headers: { allow: 'POST' } });
    expect((await call(host.url, 'DELETE', '/api/orders/a')).status).toBe(405);
    expect(await get('/api/orders/%E0%A4%A')).toMatchObject({ status: 400, json: { code: 'unreadable' } });
  });

  it('creates an order once among many copies sent together', async () => {
    const answers = await Promise.all(Array.from({ length: 60 }, (_, at) => post(order(`many-${at % 6}`))));
    expect(answers.filter(({ status }) => status === 201)).toHaveLength(6);
    expect(answers.filter(({ status }) => status === 200)).toHaveLength(54);
    expect(new Set(answers.map(({ text }) => text)).size).toBe(6);
  });

  it("does not serve other sites' pages", async () => {
    expect((await post(order('site'), { origin: 'https://shop.example' })).status).toBe(403);
    expect((await post(order('site'), { host: 'shop.example' })).status).toBe(403);
    expect((await post(order('site'), { origin: host.url })).status).toBe(201);
  });
});

describe('any flow', () => {
  it("answers with its output, which it reads back from the inbox, and keeps the caller's headers out", async () => {
    const { status, headers, json } = await note('hello', { cookie: 'secret', 'vetro-submission': 'mine' });
    expect([status, json]).toEqual([201, { text: 'hello', at: '1970-01-01T00:00:00.000Z', headers: [] }]);
    expect((await get(headers.location)).json).toEqual(json);
  });

  it("honours an executor's reply, less the headers that HTTP cannot carry", async () => {
    const answer = await note('csv');
    expect(answer).toMatchObject({
      status: 203,
      text: 'a,b\n',
      headers: { 'content-type': 'text/csv', 'x-rows': '1' },
    });
    expect(answer.headers).not.toHaveProperty('x-bad');
  });

  it('answers 500 for a dead letter, which is on the trace of the request', async () => {
    const trace = '0af7651916cd43dd8448eb211c80319c';
    const answer = await note('crash', { 'idempotency-key': 'd', traceparent: `00-${trace}-b7ad6b7169203331-01` });
    expect(answer).toMatchObject({ status: 500, json: { code: 'fault', stage: 'operate' } });
    expect((await get('/api/notes/d')).json).toEqual({ id: 'd', status: 'FAILED', code: 'fault', reason: 'It broke' });
    expect((await sql(`select traceparent from vetro.failures where id = 'd'`))[0].traceparent).toContain(trace);
  });

  it('answers 202 when the wait runs out', async () => {
    let open;
    gate.open = new Promise((resolve) => {
      open = resolve;
    });
    const { status, headers } = await note('wait', { prefer: 'wait=1' }).finally(open);
    expect(status).toBe(202);
    await eventually(async () => expect((await get(headers.location)).json.text).toBe('wait'));
  });

  it('serves its own routes', async () => {
    expect(await get('/authors/Le%20Guin?text=other')).toMatchObject({ status: 200, json: { text: 'Le Guin' } });
    expect(await get('/authors/nobody')).toMatchObject({ status: 404, json: { code: 'no_author' } });
    const shout = (body) => call(host.url, 'PUT', '/shout', { body });
    expect(await shout({ word: 'hey' })).toMatchObject({ status: 201, json: { text: 'HEY' } });
    expect((await shout('{')).status).toBe(400);
  });

  it('is described in valid OpenAPI 3.1', async () => {
    const { json } = await get('/openapi.json');
    const validator = new Validator();
    expect(await validator.validate(json)).toEqual({ valid: true });
    expect(validator.version).toBe('3.1');
    expect(Object.keys(json.paths)).toEqual(expect.arrayContaining(['/api/orders/{id}', '/authors/{text}']));
    const { schemas } = json.components;
    expect(schemas['orders.input'].required).toEqual(['customerId', 'items']);
    expect(schemas['notes.input'].properties.replies.items).toEqual({ $ref: '#/components/schemas/notes.input' });
  });

  it('follows a reload', async () => {
    await host.reload([notesFlow('memos')]);
    expect((await post({ text: 'new' }, {}, '/api/memos')).status).toBe(201);
    await eventually(async () => (await get('/authors/x')).status === 404);
    expect(Object.keys((await get('/openapi.json')).json.paths)).toEqual(['/api/memos', '/api/memos/{id}']);
  });
});
