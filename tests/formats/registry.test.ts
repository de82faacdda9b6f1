import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { inspect } from 'node:util';
import { healthCheckOf, systemClock } from '@vetro/core';
import { formats, schemaRegistry, swap } from 'vetro';
import { memoryRegistry } from 'vetro/testing';
import { expect, it, onTestFinished, vi } from 'vitest';
import { framed, openFormat } from './open-format.js';

const SEVEN = framed(1, [14]);
const FOUND = [200, { schema: '"int"' }] as const;
const basic = (login: string): string => `Basic ${Buffer.from(login).toString('base64')}`;
const failureOf = (work: Promise<unknown>): Promise<Error> =>
  work.then(
    () => expect.unreachable(),
    (error) => error,
  );

/** A real registry cannot be made to fail in these ways. With no answer, the call hangs. */
async function stubRegistry() {
  const stub = { url: '', calls: [] as IncomingMessage[], answer: FOUND as readonly [number, unknown] | undefined };
  const server = createServer((request, response) => {
    stub.calls.push(request);
    if (stub.answer) response.writeHead(stub.answer[0]).end(JSON.stringify(stub.answer[1]));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = (): void => server.close().closeAllConnections();
  onTestFinished(close);
  return Object.assign(stub, { close, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/api/` });
}

it('makes one call for each schema, and is synchronous from then on', async () => {
  const { url, calls } = await stubRegistry();
  const registry = schemaRegistry('main', { url });
  const values = await openFormat(formats.avro({ registry }));
  const keys = await openFormat(formats.avro({ registry }), { swaps: [swap(registry, values.use(registry))] });
  expect(await Promise.all([values, keys, values].map(({ decode }) => decode(SEVEN)))).toEqual([7, 7, 7]);
  expect(values.decodeNow(SEVEN)).toBe(7);
  expect(calls.map((call) => call.url)).toEqual(['/api/schemas/ids/1']);
});

it.each([
  [{ username: 'ann', password: 'pä:ss' }, {}, basic('ann:pä:ss')],
  [{ username: 'ann' }, { OLD_SHOP_REGISTRY_PASSWORD: 'secret' }, basic('ann:secret')],
  [{ token: async () => 'fresh' }, {}, 'Bearer fresh'],
  [{ username: 'ann', password: 'a' }, { OLD_SHOP_REGISTRY_TOKEN: 'abc\n' }, 'Bearer abc'],
])('logs in, case %#', async (options, env, authorization) => {
  const { url, calls } = await stubRegistry();
  const registry = schemaRegistry('oldShop', { ...options, headers: { 'Target-SR-Cluster': 'one' } });
  await (await openFormat(formats.avro({ registry }), { env: { ...env, OLD_SHOP_REGISTRY_URL: url } })).decode(SEVEN);
  expect(calls[0]?.headers).toMatchObject({ authorization, 'target-sr-cluster': 'one' });
});

it.each([
  [[500, { error_code: 50001 }], 'answered with 500'],
  [[429, {}], 'answered with 429'],
  [[401, { message: 'hunter2 is wrong' }], 'Check MAIN_REGISTRY_USERNAME'],
  [[403, {}], 'refused the login'],
  [[404, { error_code: 404 }], 'Check MAIN_REGISTRY_URL'],
  [[200, '<html>'], 'Check MAIN_REGISTRY_URL'],
  [undefined, 'took more than 500 ms'],
] as const)('takes %j for an outage, until its health check passes', async (answer, reason) => {
  const stub = await stubRegistry();
  const registry = schemaRegistry('main', {
    url: stub.url.replace('//', '//ann:hunter2@'),
    timeoutMs: answer ? 20_000 : 500,
  });
  const { decode, use } = await openFormat(formats.avro({ registry }));
  stub.answer = answer;
  const error = await failureOf(decode(SEVEN));
  expect(error).toMatchObject({ name: 'Outage', message: expect.stringContaining(reason) });
  const shown = inspect([error, healthCheckOf(error), registry, use(registry)], { depth: 9, showHidden: true });
  expect(shown).not.toMatch(new RegExp(`hunter2|${basic('ann:hunter2')}`));
  await expect(healthCheckOf(error)?.run()).rejects.toThrow(reason);
  stub.answer = FOUND;
  await vi.waitFor(() => healthCheckOf(error)?.run(), 20_000);
  expect(await vi.waitFor(() => decode(SEVEN), 20_000)).toBe(7);
});

it('takes a closed port and a failing token function for outages', async () => {
  const { url, close } = await stubRegistry();
  close();
  for (const token of [undefined, () => Promise.reject(new Error('hunter2'))]) {
    const { encode } = await openFormat(formats.avro({ registry: schemaRegistry('main', { url, token }) }));
    const error = await failureOf(encode(7));
    expect(error.name).toBe('Outage');
    expect(inspect(error)).not.toContain('hunter2');
  }
});

it('rejects an unknown id, and asks for it again only after a while', async () => {
  const stub = await stubRegistry();
  let now = 0;
  const clock = { ...systemClock, now: () => now };
  const { decode } = await openFormat(formats.avro({ registry: schemaRegistry('main', { url: stub.url }) }), { clock });
  stub.answer = [404, { error_code: 40403 }];
  await expect(decode(SEVEN)).rejects.toMatchObject({
    code: 'unreadable',
    message: expect.stringContaining('no schema with the id 1'),
  });
  await expect(decode('{"plain":"json"}')).rejects.toThrow('wire format');
  stub.answer = FOUND;
  await expect(decode(SEVEN)).rejects.toThrow('no schema');
  now = 5000;
  expect(await decode(SEVEN)).toBe(7);
  expect(stub.calls).toHaveLength(2);
});

it('says why the registry refuses a schema, as a fault and not an outage', async () => {
  const stub = await stubRegistry();
  stub.answer = [409, { error_code: 409, message: 'Schema being registered is incompatible' }];
  const { encode } = await openFormat(
    formats.avro({ registry: schemaRegistry('main', { url: stub.url }), schema: '"int"', register: true }),
  );
  await expect(encode(7)).rejects.toMatchObject({ name: 'Error', message: expect.stringContaining('is incompatible') });
});

it("goes over to a subject's new version in the background, and outlasts an outage", async () => {
  const [registry, client] = [schemaRegistry('main'), memoryRegistry()];
  const add = (schema: string) => client.register('orders-value', { schemaType: 'AVRO', schema, references: [] });
  let now = 0;
  const opening = { clock: { ...systemClock, now: () => now }, swaps: [swap(registry, client)] };
  const { encode, encodeNow } = await openFormat(formats.avro({ registry, refreshMs: 10 }), opening);
  await add('"int"');
  expect(await encode(7)).toEqual(SEVEN);
  await add('"long"');
  vi.spyOn(client, 'byVersion').mockRejectedValueOnce(new Error('down'));
  now = 10;
  expect(encodeNow(7)).toEqual(SEVEN);
  await vi.waitFor(() => {
    now += 10;
    expect(encodeNow(7)).toEqual(framed(2, [14]));
  });
});

it.each([
  [{}, false, 'orders-value'],
  [{}, true, 'orders-key'],
  [{ subjectStrategy: 'record' }, false, 'shop.Order'],
  [{ subjectStrategy: 'topic-record' }, true, 'orders-shop.Order'],
  [{ subject: 'any/name' }, false, 'any/name'],
] as const)('names the subject for %j', async (options, isKey, subject) => {
  const [registry, client] = [schemaRegistry('main'), memoryRegistry()];
  const schema = { type: 'record', name: 'shop.Order', fields: [] };
  const open = (register: boolean) =>
    openFormat(formats.avro({ registry, schema, register, ...options }), { isKey, swaps: [swap(registry, client)] });
  await expect((await open(false)).encode({})).rejects.toThrow(
    `'${subject}' in the schema registry 'main' does not have`,
  );
  await (await open(true)).encode({});
  expect(await (await open(false)).encode({})).toEqual(framed(1, []));
  expect(await client.byVersion(subject, 'latest')).toMatchObject({ id: 1 });
});

it('names wrong options and settings', async () => {
  const registry = schemaRegistry('main');
  expect(() => formats.avro({} as never)).toThrow('registry must be a registry');
  expect(() => formats.avro({ registry, register: true })).toThrow('need a schema');
  const open = (env: Record<string, string>, schema?: string) =>
    openFormat(formats.avro({ registry, schema }), { env });
  await expect(open({})).rejects.toThrow('Set MAIN_REGISTRY_URL');
  await expect(open({ MAIN_REGISTRY_URL: 'ann:hunter2@host' })).rejects.toThrow(
    /MAIN_REGISTRY_URL must be one http.* address$/,
  );
  await expect(open({ MAIN_REGISTRY_URL: (await stubRegistry()).url }, '{"type":"lung"}')).rejects.toMatchObject({
    name: 'UsageError',
  });
});
