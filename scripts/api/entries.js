import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../project.js';

/** The file in `shared/api/src` behind each name that users import. */
export const ENTRIES = { vetro: 'index', 'vetro/testing': 'testing' };

/**
 * The names that an entry point exports, by area. An area is a file of re-exports under a comment with its title.
 * @param {string} entry
 * @returns {{ title: string, names: string[] }[]}
 */
export function exportsOf(entry) {
  const text = readFileSync(join(ROOT, 'shared/api/src', `${entry}.ts`), 'utf8');
  const areas = [...text.matchAll(/^export \* from '\.\/(.+)\.js'/gm)].flatMap(([, file = '']) => exportsOf(file));
  const lists = [...text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, list = '']) => list.split(','));
  const names = lists.flatMap((item) => /(\w+)\s*$/.exec(item)?.[1] ?? []);
  return names.length === 0 ? areas : [...areas, { title: /^\/\/ (.*)/.exec(text)?.[1] ?? entry, names }];
}
