import { beforeAll, expect, it } from 'vitest';
import { notesFlow } from './notes.js';
import { post, project, SLOW_MS } from './project.js';

const { save, start } = project({ VETRO_ATTEMPTS: '10000' });
const IMPORT = "import { label } from './parts/label.js';";
const FIRST = ".stage('first', mark(label))";
let worker;
let sent = 0;

const send = (headers = {}, id = `n-${++sent}`) => post(`${worker.url}/api/notes`, { id }, headers);
const logged = (pattern) => worker.logs.map(({ msg }) => msg).filter((text) => pattern.test(text));

/** Makes a change, and returns what the worker says of it. */
async function verdictOn(change) {
  const verdicts = () => logged(/^(Reloaded|The change is refused)/);
  const before = verdicts().length;
  change();
  return worker.until('it reloaded or refused', () => verdicts()[before]);
}

beforeAll(async () => {
  save('parts/label.ts', "export const label: string = 'v0';");
  save('flow.ts', notesFlow(FIRST, IMPORT));
  worker = await start('run --flow flow.ts');
}, SLOW_MS);

it('answers every caller once while an imported file changes', async () => {
  const answers = [];
  let isBusy = true;
  const callers = Array.from({ length: 4 }, async () => {
    while (isBusy) answers.push(await send());
  });
  for (const label of ['v1', 'v2']) {
    await worker.until('an answer', () => answers.length > 0);
    expect(await verdictOn(() => save('parts/label.ts', `export const label = '${label}';`))).toMatch(/^Reloaded/);
    await worker.until(`an answer of ${label}`, () => answers.some(({ body }) => body[0] === label));
  }
  isBusy = false;
  await Promise.all(callers);
  expect(new Set(answers.map(({ status, body }) => `${status} ${body}`))).toEqual(
    new Set(['201 v0', '201 v1', '201 v2']),
  );
});

it('reloads on SIGHUP', async () => {
  expect(await verdictOn(() => worker.child.kill('SIGHUP'))).toBe('Reloaded notes on SIGHUP');
});

it.each([
  ['bad syntax', 'export default flow(', /flow\.ts:1:\d+/],
  ['a missing key', notesFlow(".stage('first', mark('x', { needs: [TAG] }))"), /needs the key 'tag'/],
  [
    'a dependency that fails',
    notesFlow(
      ".stage('first', mark('x', { uses: [dependency('d', { start() { throw new Error('no licence'); } })] }))",
    ),
    /no licence/,
  ],
  [
    'a migration that fails',
    notesFlow(
      ".stage('first', mark('x'))",
      "migrations.push({ version: 2, name: 'bad', sql: 'alter table gone add a int' });",
    ),
    /Migration .* failed/,
  ],
  [
    'another name',
    notesFlow(".stage('first', mark('x'))").replace("flow('notes'", "flow('memos'"),
    /Restart to rename/,
  ],
])('refuses %s, and the running flow stays', async (_, text, reason) => {
  const verdict = await verdictOn(() => save('flow.ts', text));
  expect(verdict).toMatch(/^The change is refused/);
  expect(verdict).toMatch(reason);
  expect(await send()).toEqual({ status: 201, body: ['v2'] });
});

it('takes a refused file once what it imports is there', async () => {
  const stuck =
    "mark('old', { isInterested() { if (!existsSync('gate/open')) throw new Error('shut'); return true; } })";
  const stages = `${FIRST}.stage('old', { retry: { delayMs: 100, maxDelayMs: 100 } }, ${stuck})`;
  save('gate/shut', '');
  expect(await verdictOn(() => save('flow.ts', notesFlow(stages, "import { label } from './later.js';")))).toMatch(
    /later/,
  );
  expect(await verdictOn(() => save('later.ts', "export const label = 'v3';"))).toMatch(/^Reloaded/);
});

it("finishes the messages of a renamed stage with that stage's old code", async () => {
  expect((await send({ prefer: 'respond-async' }, 'held')).status).toBe(202);
  await worker.until('a retry', () => logged(/shut/)[0]);
  await verdictOn(() => save('flow.ts', notesFlow(".stage('first', mark('v4')).stage('new', mark('new'))")));
  expect(logged(/Stage old has left flow notes/)).toHaveLength(1);
  expect((await send()).body).toEqual(['v4', 'new']);
  save('gate/open', '');
  expect(await worker.until('it finished', () => logged(/^Saved held/)[0])).toBe('Saved held: v3,old');
});

it('still stops cleanly', async () => {
  expect((await worker.stop()).code).toBe(0);
});
