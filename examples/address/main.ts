import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { enrich, flow, key, pollEnrich, polledFile, strategies, z } from 'vetro';

const GREETING = key('greeting', z.string());
const LETTER = key('letter', z.string());

const STATES = new Map([
  ['CA', 'California'],
  ['MA', 'Massachusetts'],
]);

function stateName(code: string): string {
  console.log(`The resource is asked for: ${code}`);
  return STATES.get(code) ?? code;
}

const folder = await mkdtemp(join(tmpdir(), 'vetro-address-'));
const postscript = join(folder, 'postscript.txt');

const address = flow('address', { input: GREETING }).stage(
  'enrich',
  enrich(stateName, {
    from: GREETING,
    send: (greeting) => greeting.slice(-2),
    strategy: (greeting, state) => greeting.slice(0, -2) + state,
  }),
  pollEnrich(polledFile(postscript, { schema: z.string(), settleMs: 100 }), {
    from: GREETING,
    into: LETTER,
    waitMs: 20_000,
    strategy: strategies.joined('. '),
  }),
);

try {
  await writeFile(postscript, 'Your parcel is on its way.');
  const message = await address('Hello MA');
  console.log(`After enrich: ${message.get(GREETING)}`);
  console.log(`After pollEnrich: ${message.get(LETTER)}`);
  console.log(`Moved to done: ${await readdir(join(folder, 'done'))}`);
} finally {
  await rm(folder, { recursive: true });
}
