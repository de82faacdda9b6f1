import { mkdirSync, mkdtempSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { filesIn } from '../project.js';
import { replaceDist } from './replace-dist.js';

it('keeps a stale chunk a while for running workers, but out of the tarball', () => {
  const folder = mkdtempSync(join(tmpdir(), 'vetro-dist-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const dist = join(folder, 'dist');
  const build = (name: string, files: string[]) => {
    mkdirSync(join(folder, name));
    for (const file of files) writeFileSync(join(folder, name, file), name);
    replaceDist([join(folder, name)], dist);
  };

  build('first', ['cli.js', 'gone.js', 'chunk-OLD.js', 'chunk-RECENT.js']);
  utimesSync(join(dist, 'chunk-OLD.js'), 0, 0);
  build('second', ['cli.js', 'chunk-NEW.js']);

  expect(filesIn(dist)).toEqual(['.npmignore', 'chunk-NEW.js', 'chunk-RECENT.js', 'cli.js']);
  expect(readFileSync(join(dist, 'cli.js'), 'utf8')).toBe('second');
  expect(readFileSync(join(dist, '.npmignore'), 'utf8')).toBe('/chunk-RECENT.js\n');
});
