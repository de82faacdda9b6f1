import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/command.js';
import { compile, exportingAll } from './compile.js';

const FENCE = /^( *)(`{3,})(\w*)[^\n]*\n([\s\S]*?)^\1\2$/gm;

const pages = [...readdirSync(ROOT), ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith('.md'),
);
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const prose = (page) => read(page).replace(FENCE, '');

/** As GitHub names a page's headings. */
const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );

it('has TypeScript that compiles against the built package', () => {
  // The reference's examples have a test of their own.
  const files = pages
    .filter((page) => page !== 'docs/api.md')
    .flatMap((page) => {
      const text = read(page);
      const blocks = [...text.matchAll(FENCE)].filter((block) => /^(ts|typescript)$/.test(block[3]));
      return blocks.map((block, at) => [
        `${page.replace('/', '-')}.${at + 1}.ts`,
        // Padded, so that an error's line is the page's.
        '\n'.repeat(text.slice(0, block.index).split('\n').length) + exportingAll(block[4]),
      ]);
    });
  expect(files.length).toBeGreaterThan(0);
  expect(compile(Object.fromEntries(files))).toEqual([]);
});

it('has relative links that lead somewhere', () => {
  const links = pages.flatMap((page) =>
    [
      ...prose(page)
        .replace(/`[^`\n]*`/g, '')
        .matchAll(/\]\((?![a-z]+:)([^)\s]+)[^)]*\)/g),
    ].map(([, link]) => ({ page, link })),
  );
  const broken = links.filter(({ page, link }) => {
    const [path, anchor] = decodeURIComponent(link).split('#');
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(join(ROOT, target)) || (anchor && target.endsWith('.md') && !anchorsOf(target).includes(anchor));
  });
  expect(links.length).toBeGreaterThan(0);
  expect(broken).toEqual([]);
});
