import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { runCommand } from '../support/command.js';

const cwd = mkdtempSync(join(tmpdir(), 'vetro-saved-'));
afterAll(() => rmSync(cwd, { recursive: true }));

const vetro = (line, input?) => runCommand(line.split(' '), { cwd, input });
const SAVES = {
  marked: (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  wide: (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  western: (text) => Buffer.from(text.replaceAll('\n', '\r'), 'latin1'),
};
const moduleOf = (name) => `import { executor, flow, key, z } from 'vetro';
// A comment ends with its line.
const GUEST = key('invité', z.object({ id: z.string(), tier: z.enum(['VIP']), nights: z.int() }));
export const greet = executor({ name: 'Crème', needs: [GUEST], execute() {} });
export default flow('${name}', { input: GUEST }).stage('operate', greet);
`;
const FLOWS = {
  ts: moduleOf,
  MJS: moduleOf,
  yaml: (name) => `id: ${name}\nmodule: ./clean.ts\nsteps:\n  - stage: operate\n    steps: [Crème]\n`,
  xml: (name) => `<flow id="${name}" module="./clean.ts">\n<stage name="operate"><step>Crème</step></stage>\n</flow>\n`,
};
writeFileSync(join(cwd, 'clean.ts'), moduleOf('clean'));

it('reads a flow file of any kind, however it was saved', async () => {
  const files = Object.entries(FLOWS).flatMap(([extension, textOf]) =>
    Object.entries(SAVES).map(([how, save]) => {
      writeFileSync(join(cwd, `${how}.${extension}`), save(textOf(`${how}-${extension}`)));
      return `${how}.${extension}`;
    }),
  );
  const { stdout, stderr } = await vetro(`graph --flow clean.ts --flow ${files.join(' --flow ')}`);
  expect(stderr).toBe('');
  const drawings = stdout
    .trim()
    .replace(/clean|(marked|wide|western)-\w+/g, 'name')
    .replace(/ +/g, ' ');
  const clean = drawings.slice(0, (drawings.length + 2) / 13 - 2);
  expect(clean).toContain('Crème');
  expect(drawings).toBe(Array(13).fill(clean).join('\n\n'));
});

it("fits typed JSON to a flow's input, and leaves what would still not fit as it was", async () => {
  const input = SAVES.wide('{"ID":"007","tier":"vip","nights":"2"}\n{"id":"008","tier":"vip","nights":"two"}\n');
  const { stdout, stderr } = await vetro('publish - --dry-run --flow clean.ts', input);
  expect(stdout).toBe('{"id":"007","tier":"VIP","nights":2}\n{"id":"008","tier":"vip","nights":"two"}\n');
  expect(stderr).toMatch(/^standard input, line 2: will be rejected/);
});

it('names the comment above JSON as what is wrong', async () => {
  const { stderr } = await vetro('publish - --dry-run', '// Monday\n[\n{"customerId":"c-1"}\n]');
  expect(stderr).toContain('line 1: expected a JSON object or array, but found "// Monday"');
});
