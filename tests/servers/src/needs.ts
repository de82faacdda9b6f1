import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { SERVER_NAMES, type ServerName } from './find-server.js';

export interface Needs {
  readonly servers: ServerName[];
  readonly programs: string[];
}

const LITERAL = String.raw`\(\s*('[^']*'|\[[\s\w',-]*\])`;
const quoted = (text: string): string[] => [...text.matchAll(/'([\w-]+)'/g)].map((match) => match[1] ?? '');
const argumentsOf = (call: string, text: string): string[] =>
  [...text.matchAll(new RegExp(`\\b${call}${LITERAL}`, 'g'))].map((match) => match[1] ?? '');

function serversIn(text: string): string[] {
  const lists = argumentsOf('describeWith', text);
  const calls = text.match(/\bdescribeWith\(/g)?.length ?? 0;
  // Where a name is computed, as in a loop over brokers, it may be any that the file spells out.
  const computed = calls > lists.filter((list) => !/[[,]\s*\w/.test(list)).length;
  const names = computed ? quoted(text) : lists.flatMap(quoted);
  return /\bcreateDatabase\(\)/.test(text) ? [...names, 'postgres'] : names;
}

/** What the test files, and the files that they import by a relative path, ask for. */
export function needsOf(testFiles: readonly string[]): Needs {
  const files = new Set(testFiles);
  const servers = new Set<string>();
  const programs = new Set<string>();
  for (const file of files) {
    const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
    for (const [, path] of text.matchAll(/from '(\.[^']*)\.js'/g)) files.add(resolve(dirname(file), `${path}.ts`));
    if (!text.includes("from '@vetro/test-servers'")) continue;
    for (const name of serversIn(text)) servers.add(name);
    for (const name of argumentsOf('describeWithProgram', text).flatMap(quoted)) programs.add(name);
  }
  return { servers: SERVER_NAMES.filter((name) => servers.has(name)), programs: [...programs] };
}
