const PRELUDE = `
import { existsSync } from 'node:fs';
import { dependency, executor, flow, key, z } from 'vetro';
const NOTE = key('note', z.object({ id: z.string() }));
const TAG = key('tag', z.string());
const PATH = key('path', z.array(z.string()));
const mark = (name: string, more = {}) =>
  executor({ name, gives: [PATH], ...more, execute: (m) => m.set(PATH, [...(m.getOrNull(PATH) ?? []), name]) });
const save = executor({ name: 'Save', needs: [PATH], once: true,
  execute(m, { sql, log, onSettled }) {
    onSettled((saved) => saved && log.info({}, 'Saved ' + m.id + ': ' + m.get(PATH)));
    return sql.query('insert into notes values ($1, $2)', [m.id, m.get(PATH).join(' ')]);
  } });
const migrations = [{ version: 1, name: 'notes', sql: 'create table notes (id text, path text)' }];
const notes = flow('notes', { input: NOTE, output: PATH, id: (note) => note.id, migrations });
`;

/** The source of a flow whose steps each `mark` the message, and whose last stage saves the path that it took. */
export function notesFlow(stages: string, before = ''): string {
  return `${PRELUDE}${before}\nexport default notes${stages}.stage('save', save);`;
}
