import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeName } from '@vetro/telemetry';
import { expect, it } from 'vitest';
import { ROOT } from '../support/command.js';

const INTRODUCTION = `# Log codes

A line's code has the application's id in the middle: \`VETRO-001\` is written \`VETRO-ORDERS-001\` by the order
pipeline. \`{name}\` stands for the line's field of that name. [Observability](observability.md#logs) tells how to
change a level and how to add codes of your own.

This page is generated from the catalogues by \`npx vitest run tests/telemetry/log-codes.test.ts -u\`.
`;

function sourcesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (entry.isDirectory())
      return /^(node_modules|assets|\.)/.test(entry.name) ? [] : sourcesIn(join(folder, entry.name));
    return /(?<!\.test)\.ts$/.test(entry.name) ? join(folder, entry.name) : [];
  });
}

const codes = [];
for (const file of ['shared', 'services', 'cli'].flatMap((folder) => sourcesIn(join(ROOT, folder)))) {
  for (const [, name] of readFileSync(file, 'utf8').matchAll(/const (\w+) = logCatalogue\(\s*'VETRO'/g)) {
    const catalogue = (await import(file))[name];
    if (!catalogue) throw new Error(`${file} must export ${name}, so that its codes can be listed`);
    codes.push(...Object.values(catalogue));
  }
}
codes.sort((a, b) => a.number - b.number);

it('gives no number twice', () => {
  expect(codes.length).toBeGreaterThan(30);
  expect(codes.filter(({ number }, at) => number === codes[at - 1]?.number)).toEqual([]);
});

it('has a current page', async () => {
  const rows = codes.map((code) => {
    const text = code.text === '{text}' ? 'Any line that is logged without a code.' : `\`\` ${code.text} \`\``;
    return `| \`${codeName(code)}\` | ${code.level} | ${text.replace(/`` ([^`]*) ``/, '`$1`').replaceAll('|', '\\|')} |\n`;
  });
  const page = `${INTRODUCTION}\n| Code | Level | Text |\n|---|---|---|\n${rows.join('')}`;
  await expect(page).toMatchFileSnapshot(join(ROOT, 'docs/log-codes.md'));
});
