import { mkdtemp, readdir, rm, utimes, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it } from 'vitest';
import { Folder } from './folder.js';

let path: string;
beforeEach(async () => {
  path = await mkdtemp(join(tmpdir(), 'vetro-claims-'));
  await writeFile(join(path, 'a.csv'), 'x');
});
afterEach(() => rm(path, { recursive: true }));

it('leaves a file that has just changed, even one dated long ago', async () => {
  await utimes(join(path, 'a.csv'), 1, 1);
  expect(await new Folder(path, { settleMs: 600_000 }).claim()).toEqual([]);
});

it('waits for the ready file', async () => {
  const folder = new Folder(path, { readySuffix: '.ok' });
  expect(await folder.claim()).toEqual([]);
  await writeFile(join(path, 'a.csv.ok'), '');
  expect((await folder.claim(5)).map(({ name }) => name)).toEqual(['a.csv']);
});

it('gives a file to one taker, keeps its id when taken over, and gives a new arrival a new one', async () => {
  const race = async () =>
    (await Promise.all([1, 2, 3, 4].map(() => new Folder(path, { settleMs: 0 }).claim()))).flat();
  const first = await race();
  await first[0].suspend();
  const second = await race();
  await second[0].done();
  await writeFile(join(path, 'a.csv'), 'x');
  const third = await race();
  await third[0].done();
  expect([...first, ...second, ...third].map(({ id }) => id === first[0].id)).toEqual([true, true, false]);
  expect(await readdir(join(path, 'done'))).toHaveLength(2);
});
