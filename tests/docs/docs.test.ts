import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../support/command.js';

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
  // Inside the package, where `vetro` resolves to its own exports, and out of git's sight.
  mkdirSync(join(ROOT, '.turbo'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.turbo', 'docs-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const files = pages.flatMap((page) => {
    const text = read(page);
    const blocks = [...text.matchAll(FENCE)].filter((block) => /^(ts|typescript)$/.test(block[3]));
    return blocks.map((block, at) => {
      const file = `${page.replace('/', '-')}.${at + 1}.ts`;
      // Padded, so that an error's line is the page's.
      writeFileSync(join(folder, file), '\n'.repeat(text.slice(0, block.index).split('\n').length) + block[4]);
      return file;
    });
  });
  expect(files.length).toBeGreaterThan(0);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'NodeNext',
    target: 'ES2023',
    types: ['node'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));

  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { status, stdout, stderr } = spawnSync(process.execPath, [tsc, '-p', '.'], { cwd: folder, encoding: 'utf8' });
  expect(stdout + stderr).toBe('');
  expect(status).toBe(0);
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
