import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { Ajv } from 'ajv';
import { expect, it } from 'vitest';
import { flowFileSchema } from './json-schema.js';

const fits = new Ajv().compile(flowFileSchema());
const withStage = (stage) => ({ id: 'f', steps: [{ stage: 's', steps: ['A'], ...stage }] });

// After a change, `vitest -u` writes the file anew.
it('is what the shipped file holds', async () => {
  const biome = createRequire(import.meta.url).resolve('@biomejs/biome/bin/biome');
  const formatted = execFileSync(process.execPath, [biome, 'format', '--stdin-file-path=flow.schema.json'], {
    input: JSON.stringify(flowFileSchema(), null, 2),
    encoding: 'utf8',
  });
  await expect(formatted).toMatchFileSnapshot('../../../assets/flow.schema.json');
});

it.each([
  { id: 'f', module: './m.ts', version: 2, ordered: true, steps: ['a.B', { className: 'C' }], afterwards: 'none' },
  { id: 'f', steps: ['A'], afterwards: { keep: ['k'], steps: ['B'] } },
  withStage({ concurrency: '{{N:4}}', retry: { attempts: 3 }, isolation: 'serializable' }),
])('takes %j', (file) => expect(fits(file)).toBe(true));

it.each([
  { steps: ['A'] },
  { id: 'f', steps: [] },
  { id: 'f', steps: ['A'], modul: 'm' },
  withStage({ stage: undefined }),
  { id: 'f', steps: ['A'], sources: [{ topic: 't', queue: 'q' }] },
  { id: 'f', steps: [{ publish: 'k' }] },
  withStage({ concurrency: 0 }),
  withStage({ concurrency: 'many' }),
])('refuses %j', (file) => expect(fits(file)).toBe(false));
