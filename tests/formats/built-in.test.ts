import { formats, type Outcome } from 'vetro';
import { describe, expect, it } from 'vitest';
import { openFormat } from './open-format.js';

const ID = 9007199254740993n;

it('writes a bigint as digits in JSON, and reads it back', async () => {
  const { encode, decode } = await openFormat(formats.json());
  const body = await encode({ id: ID, small: 1n, at: new Date(0) });
  expect(String(body)).toBe(`{"id":${ID},"small":1,"at":"1970-01-01T00:00:00.000Z"}`);
  expect(await decode(body)).toMatchObject({ id: ID, small: 1 });
});

it('reads text in the character set of its content type, and rejects other bytes', async () => {
  const { encode, decode } = await openFormat(formats.text());
  expect(await decode(Buffer.from([0xe9]), { headers: { 'content-type': 'text/plain; charset=ISO-8859-1' } })).toBe(
    'é',
  );
  await expect(decode(Buffer.from([0xe9]))).rejects.toMatchObject({ code: 'unreadable' });
  await expect(encode({})).rejects.toThrow('found object');
});

describe('CloudEvents', () => {
  const attributes = { specversion: '1.0', id: 'e1', source: '/shop', type: 'placed', subject: 'o1' };

  it.each([
    [undefined, { id: ID }, 'data'],
    [formats.json(), 'text in JSON', 'data'],
    [formats.text(), 'plain "text"', 'data'],
    [formats.bytes(), Buffer.from([0, 255]), 'data_base64'],
  ])('writes and reads a structured event, case %#', async (data, value, member) => {
    const { encode, decode } = await openFormat(formats.cloudEvents({ mode: 'structured', data }));
    const [sent, headers, event] = [{ ...attributes }, {}, {}];
    const body = await encode(value, { event: sent, headers });
    expect(JSON.parse(String(body))).toMatchObject({ ...attributes, [member]: expect.anything() });
    expect(sent).not.toHaveProperty('specversion');
    expect(await decode(body, { headers, event })).toEqual(value);
    expect(event).toMatchObject(attributes);
  });

  it("does not unwrap a binary event's data, even if that looks like an event", async () => {
    const { decode } = await openFormat(formats.cloudEvents());
    expect(await decode(JSON.stringify(attributes), { event: { ...attributes } })).toEqual(attributes);
  });

  it('reads a replay of either mode, which has only some of the attributes', async () => {
    const { decode } = await openFormat(formats.cloudEvents());
    for (const body of [{ n: 1 }, { ...attributes, data: { n: 1 } }])
      expect(await decode(JSON.stringify(body), { event: { source: '/shop', type: 'placed' } })).toEqual({ n: 1 });
  });

  it('rejects what is not one event', async () => {
    const { decode } = await openFormat(formats.cloudEvents());
    await expect(decode('{"id":"a"}')).rejects.toThrow('it has no specversion, source, type');
    await expect(decode('[]', { headers: { 'content-type': 'application/cloudevents-batch+json' } })).rejects.toThrow(
      'batch',
    );
  });
});

describe('NestJS', () => {
  const nest = formats.nest();
  const created: Outcome = { status: 'created', id: 'a' };
  const rejected: Outcome = { status: 'rejected', id: 'a', stage: 'check', code: 'invalid', reason: 'No', fields: [] };
  const answer = (json: string) => ({ body: Buffer.from(json), headers: { 'content-type': 'application/json' } });

  it('reads and writes packets on RabbitMQ', async () => {
    const { encode, decode } = await openFormat(nest, { kind: 'queue' });
    const event = {};
    expect(await decode('{"pattern":{"role":"math","cmd":"sum"},"data":[1],"id":"x"}', { event })).toEqual([1]);
    expect(event).toEqual({ type: '{"cmd":"sum","role":"math"}' });
    expect(String(await encode(1, { event: { type: 'placed' } }))).toBe('{"pattern":"placed","data":1}');
    await expect(decode('{}')).rejects.toThrow('not a NestJS packet');
  });

  it('reads and writes plain values on Kafka', async () => {
    const { encode, decode } = await openFormat(nest);
    for (const value of [{ pattern: 'a', data: 1 }, 'text', '[not JSON', '12'])
      expect(await decode(await encode(value))).toEqual(value);
  });

  it("answers in each broker's shape", () => {
    const reply = (outcome: Outcome, kind: 'topic' | 'queue') => nest.reply?.(outcome, answer('"yes"'), { kind });
    expect(JSON.parse(String(reply(created, 'queue')?.body))).toEqual({ response: 'yes', isDisposed: true });
    expect(JSON.parse(String(reply(rejected, 'queue')?.body)).err).toMatchObject({ message: 'No', code: 'invalid' });
    expect(reply(created, 'topic')).toMatchObject({
      body: Buffer.from('yes'),
      headers: { 'kafka_nest-is-disposed': '1' },
    });
    expect(reply(rejected, 'topic')?.headers['kafka_nest-err']).toContain('"message":"No"');
  });
});
