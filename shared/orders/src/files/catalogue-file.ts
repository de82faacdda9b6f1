import { getHeapStatistics } from 'node:v8';
import { type ByteSource, fitToSchema, Rejection, readRecords } from 'vetro';
import { z } from 'zod';
import { roundedIdProblem } from './rounded-id.js';

type Fields = Readonly<Record<string, unknown>>;

interface CatalogueKind<Rest> {
  readonly listName: 'customers' | 'products';
  /** The column after `id` and `name`. */
  readonly column: string;
  /** Sees all of that column's values, and gives the reader of one, which throws a `Rejection`. */
  readerFor(values: readonly unknown[]): (value: unknown) => Rest;
}

const MAX_ID_CHARACTERS = 200;
const MOST_PROBLEMS_SHOWN = 50;
/** What a row takes of the heap beside its text, and the part of the heap that one of the two files may fill. */
const ROW_BYTES = 250;
const HEAP_SHARE = 0.25;

export function invalid(reason: string): Rejection {
  return new Rejection('invalid', reason);
}

class Shown {
  constructor(readonly text: string) {}
}

export function show(value: unknown): string {
  if (value instanceof Shown) return value.text;
  const text =
    JSON.stringify(value, (_, member) => (typeof member === 'bigint' ? String(member) : member)) ?? 'nothing';
  return text.length > 60 ? `${text.slice(0, 60)}…` : text;
}

/** Counts every problem, and keeps those of the first lines. */
class Problems {
  count = 0;
  private first: { line: number; reason: string }[] = [];

  add(line: number, reason: string): void {
    this.count++;
    if (this.first.push({ line, reason }) > MOST_PROBLEMS_SHOWN * 2) this.trim();
  }

  linesFor(fileName: string): string[] {
    this.trim();
    const lines = this.first.map(({ line, reason }) => `${fileName}, line ${line}: ${reason}`);
    return this.count > lines.length ? [...lines, `and ${this.count - lines.length} more`] : lines;
  }

  private trim(): void {
    this.first = this.first.sort((a, b) => a.line - b.line).slice(0, MOST_PROBLEMS_SHOWN);
  }
}

/** A list or an object is wrong in any column, and only its start is ever shown. */
function cellOf(value: unknown): unknown {
  return typeof value === 'object' && value !== null ? new Shown(show(value)) : value;
}

/** Reads and checks a whole file before giving any row, and throws one `Rejection` with all its problems. */
export async function readCatalogueFile<Rest>(
  source: ByteSource,
  name: string,
  encoding: string | undefined,
  kind: CatalogueKind<Rest>,
): Promise<({ id: string; name: string } & Rest)[]> {
  const fileName = name === '-' ? 'standard input' : name;
  const columns = ['id', 'name', kind.column];
  const names = z.object(Object.fromEntries(columns.map((column) => [column, z.unknown()])));
  const problems = new Problems();
  const attempt = <T>(line: number, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      problems.add(line, error.message);
      return undefined;
    }
  };

  const entries: { id: unknown; name: unknown; rest: unknown; line: number }[] = [];
  let roomBytes = getHeapStatistics().heap_size_limit * HEAP_SHARE;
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
      if (!fields) continue;
      const [id, name, rest] = columns.map((column) => cellOf((fields as Fields)[column]));
      entries.push({ id, name, rest, line: record.line });
      roomBytes -= ROW_BYTES + record.raw.length * 2;
      if (roomBytes < 0) {
        const reason = `there is no memory for more than ${entries.length - 1} ${kind.listName}. Split the file, or raise --max-old-space-size in NODE_OPTIONS`;
        throw new Rejection('too_large', `${fileName}, line ${record.line}: ${reason}`);
      }
    }
  } catch (error) {
    if (!(error instanceof Rejection) || entries.length + problems.count === 0) throw error;
    broken = error;
  }

  const readRest = kind.readerFor(entries.map(({ rest }) => rest));
  const rows = new Map<string, { row: { id: string; name: string } & Rest; line: number }>();
  for (const entry of entries) {
    const { line } = entry;
    const id = attempt(line, () => readId(entry.id));
    const name = attempt(line, () => readText('name', entry.name));
    const rest = attempt(line, () => readRest(entry.rest));
    if (id === undefined || name === undefined || rest === undefined) continue;
    const row = { id, name, ...rest };
    const earlier = rows.get(id);
    if (!earlier) rows.set(id, { row, line });
    else if (JSON.stringify(earlier.row) !== JSON.stringify(row)) {
      problems.add(line, `id ${show(id)} is also on line ${earlier.line}, with other values. Keep one`);
    }
  }

  if (problems.count > 0 || broken)
    throw invalid([...problems.linesFor(fileName), ...(broken ? [broken.message] : [])].join('\n'));
  if (rows.size === 0) throw invalid(`${fileName} has no ${kind.listName}`);
  return [...rows.values()].map(({ row }) => row);
}

function readId(value: unknown): string {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isSafeInteger(value))) {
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
