// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the files' own templates
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { swap } from 'vetro';
import { memoryRegistry, testFlow } from 'vetro/testing';
import { afterAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { drawText } from '../../graph/text.js';
import { planRun } from '../../run/plan-run.js';
import { readFlows } from '../load.js';
import { flowFileSchema } from './json-schema.js';

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'vetro-endpoints-')));
afterAll(() => rmSync(folder, { recursive: true }));

async function read(name, text) {
  writeFileSync(join(folder, name), text);
  const { flows, problems } = await readFlows([join(folder, name)]);
  return { flow: flows[0], problems: problems.map((problem) => problem.replace(`${folder}/`, '')) };
}

writeFileSync(
  join(folder, 'parts.ts'),
  `import { broker, destination, executor, key, z } from 'vetro';
  export const EVENT = key('event', z.unknown());
  export const PLACED = key('placed', z.object({ id: z.string(), zone: z.string() }));
  export const CLOUD = broker('cloud');
  export const AUDIT = destination('audit');
  export const shouted = { name: 'shouted', encode: (value) => JSON.stringify(value).toUpperCase() };
  export const check = executor({ name: 'Check', needs: [PLACED], execute() {} });`,
);

const YAML = `id: depot
module: ./parts.ts
brokers:
  - {name: legacy, url: "{{OLD_URL:amqp://rabbit}}"}
sources:
  - queue: depot
    broker: legacy
    bind:
      - {exchange: shop, routingKey: order.*}
      - {exchange: regions, headers: {region: eu}, match: any}
  - topic: [a, b]
    name: both
    group: old
    start: 2030-01-31T08:00:00Z
    format: {name: cloudEvents, mode: structured, data: json}
    keyFormat: text
  - {pattern: 'shop\\..+', tombstones: skip, broker: cloud}
destinations:
  - {name: picks, exchange: depot, routingKey: 'pick.\${body.zone}', broker: legacy}
  - {name: ledger, topic: Ledger, key: zone, type: booked, format: shouted, schema: placed}
steps:
  - dispatch: ByKind
    from: event
    by: {header: kind}
    branches:
      - type: [placed, made]
        pattern: re-.+
        key: PLACED
        steps: [Check, {publish: placed, to: [picks, ledger]}]
    otherwise: [{publish: event, to: audit}]`;

const XML = `<flow id="depot" module="./parts.ts">
  <brokers><broker name="legacy" url="{{OLD_URL:amqp://rabbit}}"/></brokers>
  <sources>
    <source queue="depot" broker="legacy"><bind>
      <binding exchange="shop" routingKey="order.*"/>
      <binding exchange="regions" match="any"><headers region="eu"/></binding>
    </bind></source>
    <source topic="a, b" name="both" group="old" start="2030-01-31T08:00:00Z" keyFormat="text">
      <format name="cloudEvents" mode="structured" data="json"/>
    </source>
    <source pattern="shop\\..+" tombstones="skip"><broker>cloud</broker></source>
  </sources>
  <destinations>
    <destination name="picks" exchange="depot" routingKey="pick.\${body.zone}" broker="legacy"/>
    <destination name="ledger" topic="Ledger" key="zone" type="booked" format="shouted" schema="placed"/>
  </destinations>
  <steps>
    <dispatch name="ByKind" from="event">
      <by header="kind"/>
      <branches><branch type="placed, made" pattern="re-.+" key="PLACED">
        <step>Check</step><publish key="placed" to="picks, ledger"/>
      </branch></branches>
      <otherwise><publish key="event" to="audit"/></otherwise>
    </dispatch>
  </steps>
</flow>`;

it.each([
  ['depot.yaml', YAML],
  ['depot.xml', XML],
])('declares brokers, sources, destinations, formats and dispatch: %s', async (name, text) => {
  const { flow, problems } = await read(name, text);
  expect(problems).toEqual([]);
  expect(drawText(flow.definition, '').split('\n').slice(0, 3)).toEqual([
    'queue depot on legacy (bound to shop by order.*; bound to regions by region=eu)',
    'topics a, b (cloudEvents; keys in text; group old)',
    'topics /shop\\..+/ on cloud',
  ]);
  expect(flow.definition.options.sources).toMatchObject([
    { broker: { url: 'amqp://rabbit' }, bind: [{}, { match: 'any' }] },
    { start: new Date('2030-01-31T08:00:00Z') },
    { tombstones: 'skip' },
  ]);
  const kit = await testFlow(flow);
  try {
    await kit.deliver('both', { id: 'o', zone: 'z' }, { topic: 'b', headers: { kind: 're-placed' } });
    await kit.deliver('depot', 'other');
    expect(kit.published('picks')).toMatchObject([{ routingKey: 'pick.z' }]);
    expect(kit.published('ledger')).toMatchObject([{ key: 'z', type: 'booked', body: { ZONE: 'Z' } }]);
    expect(kit.outputs('audit')).toEqual(['other']);
  } finally {
    await kit.stop();
  }
});

const AVRO = `id: avro
module: ./parts.ts
registries: [{name: main}]
sources:
  - {topic: in, format: &avro {name: avro, registry: main, schemaFile: placed.avsc, register: true}}
destinations:
  - {name: out, topic: out, format: *avro}
steps: [{publish: placed, to: out}]`;

it('declares a registry and a format with a schema file', async () => {
  const fields = ['id', 'zone'].map((name) => ({ name, type: 'string' }));
  writeFileSync(join(folder, 'placed.avsc'), JSON.stringify({ type: 'record', name: 'Placed', fields }));
  const { flow, problems } = await read('avro.yaml', AVRO);
  expect(problems).toEqual([]);
  const [registry] = flow.definition.options.sources[0].format.uses;
  const kit = await testFlow(flow, { swaps: [swap(registry, memoryRegistry())] });
  try {
    await kit.deliver('in', { id: 'o', zone: 'z' });
    kit.assertOutputs('out', [{ id: 'o', zone: 'z' }]);
    expect(kit.published('out')[0].bytes.subarray(5).toString()).toBe('\x02o\x02z');
  } finally {
    await kit.stop();
  }
  await expect(planRun({ flow: [join(folder, 'avro.yaml')] }, {})).rejects.toThrow('Set MAIN_REGISTRY_URL');
  await read('reads.yaml', AVRO.replace(', format: *avro', ''));
  expect(await planRun({ flow: [join(folder, 'reads.yaml')], dryRun: '-' }, {})).toHaveLength(1);
  expect((await read('lost.yaml', AVRO.replace('placed.avsc', 'lost.avsc'))).problems).toEqual([
    expect.stringMatching(/^lost.yaml:5:\d+: 'schemaFile' cannot be read/),
  ]);
});

it('has a JSON Schema that takes all of it', () => {
  const fits = new Ajv().compile(flowFileSchema());
  for (const text of [YAML, AVRO]) expect(fits(parse(text)) || fits.errors).toBe(true);
});

it.each([
  ['broker: cloud', 'broker: clod', "17:45: There is no broker 'clod'. Did you mean 'CLOUD'?"],
  ['keyFormat: text', 'keyFormat: txt', "There is no format 'txt'. Did you mean 'text'?"],
  ['keyFormat: text', 'keyFormat: {name: text, mode: binary}', "The format 'text' takes no options"],
  ['keyFormat: text', 'keyFormat: shouted', 'keyFormat must be a format that can decode'],
  ['topic: [a, b]', 'topic: []', "'topic' must not be an empty list"],
  ['topic: [a, b]', 'topic: a*', "A topic's name takes"],
  ['- queue: depot', '- topic: t\n    queue: depot', "A source needs one of 'topic', 'pattern' and 'queue'"],
  ['2030-01-31T08:00:00Z', 'yesterday', "'start' must be earliest, latest or a time"],
  ['re-.+', 're-(', "'pattern' cannot be read"],
  ['{exchange: shop, ', '{', "A binding needs an 'exchange'"],
  ['topic: Ledger', 'topic: Ledger, queue: q', 'set only one of queue, topic and exchange'],
  ['key: zone', 'key: zon', "The key 'placed' has no field 'zon'"],
  ['${body.zone}', '${zone', 'is not closed'],
  ['to: audit', 'to: audits', "There is no destination 'audits'"],
  ['{header: kind}', 'kind', "'by' must be one of type, routingKey, topic"],
  ['[placed, made]', '[placed, placed]', "lists the type 'placed' twice"],
  ['key: PLACED', 'key: PLACE', "There is no key 'PLACE'"],
  ['brokers:\n', 'brokers:\n  - name: legacy\n', "The broker 'legacy' is declared twice"],
])('reports %j changed to %j once', async (from, to, problem) => {
  const changed = YAML.replace(from, () => to);
  expect((await read('bad.yaml', changed)).problems).toEqual([expect.stringContaining(problem)]);
});

it.each([
  ['<brokers>', '<brokers><server/>', '<brokers> holds only <broker> elements'],
  ['<publish key="event"', '<publish', "<publish> needs the attribute 'key'"],
])('reports %j changed to %j in XML', async (from, to, problem) => {
  expect((await read('bad.xml', XML.replace(from, to))).problems).toEqual([expect.stringContaining(problem)]);
});
