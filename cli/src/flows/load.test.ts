import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { testFlow } from 'vetro/testing';
import { afterAll, afterEach, describe, expect, it, vi } from 'vitest';
import { orderPipeline } from '../order-pipeline.js';
import { chosenFlows } from './choose.js';
import { readFlows } from './load.js';

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'vetro flows é-')));
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

function save(name, text) {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}
async function load(name, text) {
  const { flows, problems } = await readFlows([save(name, text)]);
  expect(problems).toEqual([]);
  return flows[0];
}
const problemsOf = async (name, text) =>
  (await readFlows([save(name, text)])).problems.map((problem) => problem.replace(`${folder}/`, ''));
const stagesOf = ({ definition }) => definition.stages.map(({ name, steps }) => `${name}: ${steps.map((s) => s.name)}`);

const ORDER_STEPS = ['ValidateOrder', 'EnrichOrder', 'TransformOrder', 'RouteOrder', 'ProcessOrder'];
const orderXml = (steps = ORDER_STEPS, more = '') => `<flow xmlns="FlowSchema" id="orderProcessingFlow">
  <steps>
${steps.map((name) => `    <className>com.example.order.executor.${name}</className>`).join('\n')}
  </steps>${more}
</flow>`;

save(
  'words.ts',
  `import { executor, key, z, type Message } from 'vetro';
  export const TEXT = key('text', z.object({ ref: z.string(), body: z.string() }));
  const WORDS = key('words', z.array(z.string()));
  export const COUNT = key('count', z.number());
  export const splitWords = executor({ name: 'Split', needs: [TEXT], gives: [WORDS], execute: (m) => m.set(WORDS, m.get(TEXT).body.split(' ')) });
  export class Count { name = 'Count'; needs = [WORDS]; gives = [COUNT]; execute(m: Message) { m.set(COUNT, m.get(WORDS).length); } }`,
);

describe('a file of the order executors', () => {
  it('is the order pipeline, with its queues, stage names and invoices', async () => {
    const flow = await load('orders.xml', orderXml());
    expect(flow.definition).toEqual(orderPipeline.definition);
  });

  it('may leave stages out', async () => {
    const flow = await load('vet.xml', orderXml(ORDER_STEPS.slice(0, 3)));
    const sql = "insert into customers values ('c', 'C', 'VIP'); insert into products values ('p', 'P', 10)";
    const kit = await testFlow(flow, { sql });
    try {
      await kit.send({ customerId: 'c', items: [{ productId: 'p', quantity: 2 }] });
      expect(kit.visits().at(-1)).toMatchObject({ stage: 'transform', ending: 'passed', keys: { total: '17.00' } });
    } finally {
      await kit.stop();
    }
    expect(stagesOf(await load('plain.xml', orderXml(ORDER_STEPS, '<afterwards/>')))).toHaveLength(5);
  });

  it('may add steps of a module', async () => {
    save('audit.js', "export const audit = { name: 'Audit', execute() {} };");
    const flow = await load('audit.yaml', 'id: x\nmodule: audit\nsteps: [ValidateOrder, Audit, Audit]');
    expect([flow.definition.name, ...stagesOf(flow)]).toEqual([
      'orders',
      'validate: ValidateOrder',
      'Audit: Audit',
      'Audit-2: Audit',
    ]);
  });

  it('is read in UTF-16, with a namespace prefix and Windows line ends', async () => {
    const xml = orderXml()
      .replace('xmlns', 'xmlns:f')
      .replace(/<(\/?)/g, '<$1f:')
      .replaceAll('\n', '\r\n');
    expect((await load('wide.xml', Buffer.from(`\uFEFF${xml}`, 'utf16le'))).definition).toEqual(
      orderPipeline.definition,
    );
  });

  it('has every problem reported once, by line', async () => {
    const steps = ['ValidateOrder', 'EnrichOrdr', 'RouteOrder', 'TransformOrder', 'ProcessOrder'];
    expect(await problemsOf('bad.xml', orderXml(steps, '\n  <verison>2</verison>'))).toEqual([
      "bad.xml:4:5: There is no executor 'EnrichOrdr'. Did you mean 'EnrichOrder'?",
      "bad.xml:5:5: RouteOrder needs the key 'total', which nothing before it gives. Move it after TransformOrder.",
      "bad.xml:9:3: A flow has no field 'verison'. Did you mean 'version'?",
    ]);
    expect((await problemsOf('gap.xml', orderXml(['TransformOrder'])))[0]).toContain('Add EnrichOrder before it.');
  });
});

describe('a file with a module', () => {
  const YAML = `id: words
module: ./words.js
output: COUNT
messageId: ref
version: {{words.version:1.10}}
steps:
  - stage: both
    concurrency: {{WIDTH}}
    retry: {attempts: {{TRIES:2}}}
    steps: [splitWords, com.example.Count]`;
  const XML = `<flow id="words" module="./words.ts" output="count" messageId="ref" version="{{words.version:1.10}}">
    <steps><stage name="both" concurrency="{{env:WIDTH}}"><retry attempts="{{TRIES:2}}"/>
      <step>Split</step><className><![CDATA[Count]]></className></stage></steps></flow>`;

  it.each([
    ['words.yaml', YAML],
    ['words.xml', XML],
  ])('groups steps, sets options and reads the environment: %s', async (name, text) => {
    vi.stubEnv('WIDTH', '4');
    const flow = await load(name, text);
    expect(stagesOf(flow)).toEqual(['both: Split,Count']);
    expect(flow.definition.stages[0].options).toEqual({ concurrency: 4, retry: { attempts: 2 } });
    expect(flow.definition.options.version).toBe('1.10');
    const result = await flow({ ref: 'r-1', body: 'a b c' });
    expect([result.id, result.get(flow.definition.options.output)]).toEqual(['r-1', 3]);
  });

  it('keeps a variable as one value, and does not show it', async () => {
    vi.stubEnv('WIDTH', '4');
    vi.stubEnv('WORDS_VERSION', '"/><x a="\nid: other');
    expect((await load('v.xml', XML)).definition.options.version).toBe('"/><x a="\nid: other');
    vi.stubEnv('WIDTH', 'hunter2');
    expect(await problemsOf('v.yaml', YAML)).toEqual([
      `v.yaml:8:5: 'concurrency' must be a whole number from 1; found "{{WIDTH}}"`,
    ]);
  });

  it('reports problems of shape and of meaning together', async () => {
    const text = YAML.replace('ref', 'rev')
      .replace('attempts', 'atempts')
      .replace('splitWords, com.example.Count', 'Count, Split');
    expect(await problemsOf('w.yaml', `${text}\ninput: text`)).toEqual([
      "w.yaml:4:1: The key 'text' has no field 'rev'. Did you mean 'ref'?",
      'w.yaml:8:18: {{WIDTH}} has no value. Set WIDTH, or give a default: {{WIDTH:value}}',
      "w.yaml:9:13: 'retry' has no field 'atempts'. Did you mean 'attempts'?",
      "w.yaml:10:13: Count needs the key 'words', which nothing before it gives. Move it after Split.",
    ]);
  });
});

describe('a TypeScript flow', () => {
  const HEAD =
    "import { flow, executor } from 'vetro';\nimport { TEXT, COUNT, Count, splitWords } from './words.js';\n";

  it('may export several flows, less those that others are built on', async () => {
    const file = save(
      'several.ts',
      `${HEAD}export const base = flow('a', { input: TEXT }); export const a = base.stage('s', splitWords);
      export default [a, flow('b', { input: TEXT }).stage('s', splitWords)];`,
    );
    expect((await chosenFlows({ flow: [file] })).map(({ name }) => name)).toEqual(['a', 'b']);
  });

  it('has its problems reported by line', async () => {
    expect(
      await problemsOf('early.ts', `${HEAD}export default flow('a', { input: TEXT })\n.stage('s', new Count())`),
    ).toEqual(["early.ts:4:2: Count needs the key 'words', which nothing before it gives"]);
  });
});

const LAUGHS = `a: &a [x,x,x,x,x,x,x,x,x]\n${[...'bcdefghi'].map((n, at) => `${n}: &${n} [${Array(9).fill(`*${'abcdefgh'[at]}`)}]`).join('\n')}`;

it.each([
  ['empty.yaml', '', /^empty.yaml:1:1: A flow file needs/],
  ['empty.xml', '', /^empty.xml:1:1: The XML cannot be read/],
  ['open.xml', '<flow id="a">\n<steps>\n</flow>', /^open.xml:3:\d+: The XML cannot be read/],
  ['entity.xml', '<!DOCTYPE flow [<!ENTITY x SYSTEM "words.ts">]><flow id="&x;"/>', /takes no DOCTYPE/],
  ['root.xml', '<beans/>', /root element must be <flow>/],
  ['deep.xml', '<flow>'.repeat(10_000), /nest too deeply/],
  [
    'element.xml',
    '<flow id="a"><steps><classname>ValidateOrder</classname></steps></flow>',
    /Did you mean 'className'/,
  ],
  ['none.xml', '<flow id="a"><steps/></flow>', /needs 'steps'/],
  ['tab.yaml', 'id: a\nsteps:\n\t- A', /^tab.yaml:3:/],
  ['laughs.yaml', LAUGHS, /repeats too much/],
  ['loop.yaml', 'id: a\nsteps: &s [*s]', /repeats too much/],
  ['proto.yaml', 'id: a\nsteps: [constructor]', /There is no executor 'constructor'/],
  ['module.yaml', 'id: a\nmodule: ./gone.ts\nsteps: [A]', /^module.yaml:2:1: There is no module/],
  [
    'twice.yaml',
    'id: a\nsteps:\n- {stage: s, steps: [ValidateOrder]}\n- {stage: s, steps: [EnrichOrder]}',
    /^twice.yaml:4:3: Two stages/,
  ],
  ['syntax.ts', '\nconst = 1', /^syntax.ts:2:7: /],
  ['import.ts', "import { excutor } from 'vetro'; excutor();", /^import.ts:1:10: .*Did you mean 'executor'/],
  ['nothing.ts', 'export const a = 1', /exports no flow/],
  ['flow.txt', 'x', /a flow file ends in/],
])('refuses %s with one problem', async (name, text, problem) => {
  expect(await problemsOf(name, text)).toEqual([expect.stringMatching(problem)]);
});
