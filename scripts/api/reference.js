import { runTool } from '../project.js';
import { readDeclarations } from './declarations.js';
import { ENTRIES, exportsOf } from './entries.js';

/** @typedef {import('./declarations.js').Declaration} Declaration */

/** @param {string} code */
const fenced = (code) => `\`\`\`ts\n${code}\n\`\`\``;

/**
 * Lays out the code of all at once, as the compiler prints each signature on one line.
 * @param {Declaration[]} declarations
 */
function formatCode(declarations) {
  const BREAK = '\n// ---\n';
  const input = declarations.map(({ code }) => code).join(BREAK);
  const args = ['format', '--stdin-file-path=api.d.ts'];
  const { status, stdout, stderr } = runTool('@biomejs/biome', 'biome', args, { input, stdio: 'pipe' });
  if (status !== 0) throw new Error(`The declarations cannot be formatted: ${stderr}`);
  const codes = stdout.toString().split(BREAK);
  for (const [at, declaration] of declarations.entries()) declaration.code = codes[at]?.trim() ?? '';
}

/** @param {Declaration} declaration */
function section({ name, summary, example, code }) {
  return [`### ${name}`, summary, fenced(code), example && `Example:\n\n${fenced(example)}`].filter(Boolean);
}

/** The text of docs/api.md, from the built package. */
export function referencePage() {
  const declarations = readDeclarations();
  formatCode([...declarations.values()]);
  const areas = Object.entries(ENTRIES).flatMap(([module, entry]) =>
    exportsOf(entry).map(({ title, values, types }) => {
      const all = [...values, ...types.toSorted()].flatMap((name) => declarations.get(name) ?? []);
      return { module, title, values, all };
    }),
  );
  const exported = new Set(areas.flatMap(({ all }) => all));
  const parts = [...declarations.values()].filter((one) => !exported.has(one));
  /** @param {string} title */
  const link = (title) => `[${title}](#${title.toLowerCase().replaceAll(',', '').replaceAll(' ', '-')})`;
  const rows = areas.map(
    ({ module, title, values }) =>
      `| ${link(title)} | \`${module}\` | ${values.map((name) => `\`${name}\``).join(', ')} |`,
  );
  return `${[
    '# API reference',
    'Every export of the package, generated from its declarations by `npm run api`. `z` is zod.',
    ['| Area | Import from | Functions, classes and constants |', '|---|---|---|', ...rows].join('\n'),
    ...areas.flatMap(({ title, all }) => [`## ${title}`, ...all.flatMap(section)]),
    '## Parts of these types',
    'The signatures above are made of these. They are not exported, and their names may change.',
    fenced(
      parts
        .map(({ summary, code }) => (summary ? `/** ${summary.replaceAll('\n', '\n * ')} */\n${code}` : code))
        .join('\n\n'),
    ),
  ].join('\n\n')}\n`;
}
