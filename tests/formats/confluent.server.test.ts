import { describeWith, uniquePrefix } from '@vetro/test-servers';
import { formats, schemaRegistry } from 'vetro';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { confluent, INSTALL_MS } from './confluent.js';
import { framed, openFormat } from './open-format.js';

describeWith('registry', "the wire format, against Confluent's client and a real registry", (urls) => {
  const registry = schemaRegistry('main', { url: urls.registry, timeoutMs: 50_000 });
  const prefix = uniquePrefix();
  let client, serde, load;
  beforeAll(async () => {
    ({ client, serde, load } = await confluent(urls.registry));
  }, INSTALL_MS);
  afterAll(async () => {
    for (const subject of await client.getAllSubjects())
      if (subject.startsWith(prefix)) await client.deleteSubject(subject);
  });
  const register = (subject, schemaType, schema, references = []) =>
    client.register(subject, {
      schemaType,
      schema: typeof schema === 'string' ? schema : JSON.stringify(schema),
      references,
    });

  it('agrees on Avro with a reference, and reads an old record with a new schema', async () => {
    const name = `${prefix}avro`;
    await register(`${name}.line`, 'AVRO', {
      type: 'record',
      name: 'shop.Line',
      fields: [{ name: 'sku', type: 'string' }],
    });
    const references = [{ name: 'shop.Line', subject: `${name}.line`, version: 1 }];
    const fields = [
      { name: 'id', type: 'long' },
      { name: 'note', type: ['null', 'string'], default: null },
      { name: 'lines', type: { type: 'array', items: 'shop.Line' } },
    ];
    await register(`${name}-value`, 'AVRO', { type: 'record', name: 'shop.Order', fields }, references);
    const order = { id: -(2 ** 40), note: 'Zoë', lines: [{ sku: 'a' }, { sku: 'b' }] };
    const theirs = await serde('AvroSerializer', { useLatestVersion: true }).serialize(name, order);
    const latest = await openFormat(formats.avro({ registry }), { name });
    expect(await latest.decode(theirs)).toEqual(order);
    expect(await latest.encode(order)).toEqual(theirs);

    const schema = {
      type: 'record',
      name: 'shop.Order',
      fields: [...fields, { name: 'rush', type: 'boolean', default: false }],
    };
    const next = await openFormat(formats.avro({ registry, schema, references, register: true }), { name });
    expect(await next.decode(theirs)).toEqual({ ...order, rush: false });
    const ours = await next.encode({ ...order, rush: true });
    expect(await serde('AvroDeserializer').deserialize(name, ours)).toEqual({ ...order, rush: true });
  });

  it('agrees on an Avro key, and finds a schema only once it is registered', async () => {
    const name = `${prefix}keys`;
    const schema = { type: 'record', name: 'Key', fields: [{ name: 'id', type: 'int' }] };
    const open = () => openFormat(formats.avro({ registry, schema }), { name, isKey: true });
    await expect((await open()).encode({ id: 7 })).rejects.toThrow('register: true');
    await register(`${name}-key`, 'AVRO', schema);
    const theirs = await serde('AvroSerializer', { useLatestVersion: true }, 'KEY').serialize(name, { id: 7 });
    expect(await (await open()).encode({ id: 7 })).toEqual(theirs);
  });

  it('agrees on JSON Schema with a reference', async () => {
    const name = `${prefix}json`;
    const $schema = 'http://json-schema.org/draft-07/schema#';
    await register(`${name}.line`, 'JSON', { $schema, type: 'object', required: ['sku'] });
    const references = [{ name: 'line.json', subject: `${name}.line`, version: 1 }];
    await register(
      `${name}-value`,
      'JSON',
      { $schema, type: 'object', properties: { line: { $ref: 'line.json' } } },
      references,
    );
    const order = { line: { sku: 'Zoë' } };
    const { encode, decode } = await openFormat(formats.jsonSchema({ registry }), { name });
    expect(await decode(await serde('JsonSerializer', { useLatestVersion: true }).serialize(name, order))).toEqual(
      order,
    );
    expect(await serde('JsonDeserializer').deserialize(name, await encode(order))).toEqual(order);
    await expect(encode({ line: {} })).rejects.toThrow("line: must have required property 'sku'");
  });

  it.each([
    ['First', (file) => file.messages[0]],
    ['Second.Inner', (file) => file.messages[1].nestedMessages[0]],
  ])('agrees on the Protobuf message %s', async (message, pick) => {
    const name = `${prefix}${message}`;
    const body = 'int64 id = 1; string note = 2; repeated sint32 steps = 3;';
    const schema = `syntax = "proto3"; package shop; message First { ${body} } message Second { message Inner { ${body} } }`;
    const { encode, decode } = await openFormat(formats.protobuf({ registry, schema, message, register: true }), {
      name,
    });
    const value = { id: -9007199254740993n, note: '', steps: [-1, 300] };
    const ours = await encode(value);

    // This client asks for schemas as binary descriptors, which Apicurio does not serve. So it is given the descriptor here.
    const buf = load('@bufbuild/protobuf');
    const { FileDescriptorProtoSchema } = load('@bufbuild/protobuf/wkt');
    const field = [
      { name: 'id', number: 1, type: 'TYPE_INT64', label: 'LABEL_OPTIONAL' },
      { name: 'note', number: 2, type: 'TYPE_STRING', label: 'LABEL_OPTIONAL' },
      { name: 'steps', number: 3, type: 'TYPE_SINT32', label: 'LABEL_REPEATED' },
    ];
    const messageType = [
      { name: 'First', field },
      { name: 'Second', nestedType: [{ name: 'Inner', field }] },
    ];
    const descriptor = buf.fromJson(FileDescriptorProtoSchema, {
      name: 'shop.proto',
      package: 'shop',
      syntax: 'proto3',
      messageType,
    });
    const serialized = Buffer.from(buf.toBinary(FileDescriptorProtoSchema, descriptor)).toString('base64');
    const withDescriptors = Object.create(client);
    for (const method of ['getBySubjectAndId', 'getLatestSchemaMetadata'])
      withDescriptors[method] = async (...args) => ({ ...(await client[method](...args)), schema: serialized });
    const types = buf.createFileRegistry(descriptor, () => undefined);

    const serializer = serde(
      'ProtobufSerializer',
      { useLatestVersion: true, registry: types },
      'VALUE',
      withDescriptors,
    );
    const theirs = await serializer.serialize(name, buf.create(pick(types.getFile('shop.proto')), value));
    expect(ours).toEqual(theirs);
    expect(await decode(theirs)).toEqual(value);
    const read = await serde('ProtobufDeserializer', {}, 'VALUE', withDescriptors).deserialize(name, ours);
    expect(read).toEqual({ $typeName: `shop.${message}`, ...value });
  });

  it("follows a Protobuf schema's imports", async () => {
    const name = `${prefix}imports`;
    await register(`${name}.line`, 'PROTOBUF', 'syntax = "proto3"; package shop; message Line { string sku = 1; }');
    const references = [{ name: 'line.proto', subject: `${name}.line`, version: 1 }];
    const schema = 'syntax = "proto3"; package shop; import "line.proto"; message Order { Line line = 1; }';
    const id = await register(`${name}-value`, 'PROTOBUF', schema, references);
    const { encode, decode } = await openFormat(formats.protobuf({ registry }), { name });
    const body = framed(id, [0, 0x0a, 3, 0x0a, 1, 0x61]);
    expect(await encode({ line: { sku: 'a' } })).toEqual(body);
    expect(await decode(body)).toEqual({ line: { sku: 'a' } });
    await expect((await openFormat(formats.avro({ registry }))).decode(body)).rejects.toThrow('has the type PROTOBUF');
  });

  it('tells an unknown id or subject from a wrong URL', async () => {
    const { encode, decode } = await openFormat(formats.avro({ registry }), { name: `${prefix}unknown` });
    await expect(decode(framed(2 ** 31 - 1, []))).rejects.toMatchObject({ name: 'Rejection' });
    await expect(encode(1)).rejects.toThrow(`has no subject '${prefix}unknown-value'`);
    const misdirected = await openFormat(formats.avro({ registry }), {
      env: { MAIN_REGISTRY_URL: `${urls.registry}/wrong` },
    });
    await expect(misdirected.decode(framed(1, []))).rejects.toMatchObject({ name: 'Outage' });
  });
});
