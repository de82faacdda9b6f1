import { type ByteSource, fitToSchema, Rejection, readRecords } from 'vetro';
import { z } from 'zod';
import { roundedIdProblem } from './rounded-id.js';

export type Fields = Readonly<Record<string, unknown>>;

export interface CatalogKind<Rest> {
  readonly listName: 'customers' | 'products';
  /** The column after `id` and `name`. */
  readonly column: string;
  /** Sees all of that column's values, and gives the reader of one, which throws a `Rejection`. */
  readerFor(values: readonly unknown[]): (value: unknown) => Rest;
}

const MAX_ID_CHARACTERS = 200;
const MOST_PROBLEMS_SHOWN = 50;

export function invalid(reason: string): Rejection {
  return new Rejection('invalid', reason);
}

export function show(value: unknown): string {
  const text = JSON.stringify(value) ?? 'nothing';
  return text.length > 60 ? `${text.slice(0, 60)}…` : text;
}

/** Reads and checks a whole file before giving any row, and throws one `Rejection` with all its problems. */
export async function readCatalogFile<Rest>(
  source: ByteSource,
  name: string,
  encoding: string | undefined,
  kind: CatalogKind<Rest>,
): Promise<({ id: string; name: string } & Rest)[]> {
  const fileName = name === '-' ? 'standard input' : name;
  const columns = ['id', 'name', kind.column];
  const names = z.object(Object.fromEntries(columns.map((column) => [column, z.unknown()])));
  const problems: { line: number; reason: string }[] = [];
  const attempt = <T>(line: number, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      problems.push({ line, reason: error.message });
      return undefined;
    }
  };

  const entries: { fields: Fields; line: number }[] = [];
  const options = { name, ...(encoding && { encoding }), columns, requiredColumns: columns, listName: kind.listName };
  let broken: Rejection | undefined;
  try {
    for await (const record of readRecords(source, options)) {
      const fields = attempt(record.line, () => {
        if ('error' in record) throw record.error;
        const { value } = record;
        if (typeof value === 'object' && value !== null && !Array.isArray(value)) return fitToSchema(value, names);
        throw invalid(`expected an object with ${columns.join(', ')}; found ${show(value)}`);
      });
      if (fields) entries.push({ fields: fields as Fields, line: record.line });
    }
  } catch (error) {
    if (!(error instanceof Rejection) || entries.length + problems.length === 0) throw error;
    broken = error;
  }

  const readRest = kind.readerFor(entries.map(({ fields }) => fields[kind.column]));
  const rows = new Map<string, { row: { id: string; name: string } & Rest; line: number }>();
  for (const { fields, line } of entries) {
    const id = attempt(line, () => readId(fields.id));
    const name = attempt(line, () => readText('name', fields.name));
    const rest = attempt(line, () => readRest(fields[kind.column]));
    if (id === undefined || name === undefined || rest === undefined) continue;
    const row = { id, name, ...rest };
    const earlier = rows.get(id);
    if (!earlier) rows.set(id, { row, line });
    else if (JSON.stringify(earlier.row) !== JSON.stringify(row)) {
      problems.push({ line, reason: `id ${show(id)} is also on line ${earlier.line}, with other values. Keep one` });
    }
  }

  if (problems.length > 0 || broken) {
    const lines = problems
      .sort((a, b) => a.line - b.line)
      .slice(0, MOST_PROBLEMS_SHOWN)
      .map(({ line, reason }) => `${fileName}, line ${line}: ${reason}`);
    if (problems.length > lines.length) lines.push(`and ${problems.length - lines.length} more`);
    throw invalid([...lines, ...(broken ? [broken.message] : [])].join('\n'));
  }
  if (rows.size === 0) throw invalid(`${fileName} has no ${kind.listName}`);
  return [...rows.values()].map(({ row }) => row);
}

function readId(value: unknown): string {
  if (typeof value === 'number' && !Number.isSafeInteger(value)) {
    throw invalid(`id ${value} is not a whole number that JSON holds exactly. Put it in quotes`);
  }
  const id = readText('id', value);
  if (id.length > MAX_ID_CHARACTERS) throw invalid(`id has more than ${MAX_ID_CHARACTERS} characters`);
  const problem = roundedIdProblem('id', id);
  if (problem) throw invalid(problem);
  return id;
}

function readText(field: string, value: unknown): string {
  const text = typeof value === 'number' ? String(value) : (value ?? '');
  if (typeof text !== 'string') throw invalid(`${field} must be text; found ${show(value)}`);
  if (text.trim() === '') throw invalid(`${field} is missing`);
  if (text.includes('\0') || !text.isWellFormed()) throw invalid(`${field} has a NUL or half a character. Remove it`);
  return text.trim();
}
