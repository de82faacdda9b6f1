import { UsageError } from '@vetro/core';
import type { Locate } from './lexer.js';

/** A call as SQL with placeholders, on the lines of its template, and the outputs that it names. */
export interface CallTemplate {
  readonly text: string;
  readonly outputs: readonly { readonly key: string; readonly column: string | undefined }[];
}

// Each Postgres type, with the JDBC names and numbers that stand for it. With none, Postgres works it out.
const JDBC_TYPES = new Map(
  Object.entries({
    boolean: 'BIT -7 BOOLEAN 16',
    smallint: 'TINYINT -6 SMALLINT 5',
    integer: 'INTEGER 4',
    bigint: 'BIGINT -5',
    real: 'REAL 7',
    float8: 'FLOAT 6 DOUBLE 8',
    numeric: 'NUMERIC 2 DECIMAL 3',
    bpchar: 'CHAR 1 NCHAR -15',
    varchar: 'VARCHAR 12 NVARCHAR -9',
    text: 'LONGVARCHAR -1 LONGNVARCHAR -16 CLOB 2005 NCLOB 2011',
    bytea: 'BINARY -2 VARBINARY -3 LONGVARBINARY -4 BLOB 2004',
    date: 'DATE 91',
    time: 'TIME 92',
    timetz: 'TIME_WITH_TIMEZONE 2013',
    timestamp: 'TIMESTAMP 93',
    timestamptz: 'TIMESTAMP_WITH_TIMEZONE 2014',
    xml: 'SQLXML 2009',
    refcursor: 'REF_CURSOR 2012',
    '': 'OTHER 1111 ARRAY 2003 STRUCT 2002 NULL 0',
  }).flatMap(([type, names]) => names.split(' ').map((name) => [name, type] as const)),
);

const SPACE = /(?:\s|--.*)*/y;
const ROUTINE = /(?:[\p{L}_][\p{L}\p{N}_$]*|"[^"]+")(?:\.(?:[\p{L}_][\p{L}\p{N}_$]*|"[^"]+"))?/uy;
const MODE = /(?:INOUT|OUT|IN)\b/iy;
const QUOTED_NAME = /'[\p{L}_][\p{L}\p{N}_.]*(?:\[\])?'/uy;
const TYPE = /-?\d+|[A-Za-z_][\w.]*(?:\[\])?/y;
const SOURCE = /(?::#?)?\$\{[^}\n]*\}|:#?[\p{L}_][\p{L}\p{N}_]*/uy;
const KEY = /[\p{L}_][\p{L}\p{N}_]*/uy;

/** Reads `NAME(INTEGER :a, INOUT NUMERIC(2) ${body.b} b, OUT VARCHAR c)`. Throws a `UsageError` that names the line. */
export function parseCall(source: string, isFunction: boolean, locate: Locate): CallTemplate {
  let at = 0;
  const line = (): number => source.slice(0, at).split('\n').length;
  function take(pattern: RegExp): string | undefined {
    SPACE.lastIndex = at;
    at += SPACE.exec(source)?.[0].length ?? 0;
    pattern.lastIndex = at;
    const found = pattern.exec(source)?.[0];
    at += found?.length ?? 0;
    return found;
  }
  function fail(expected: string): never {
    throw new UsageError(
      `${locate(line())}: expected ${expected}; found ${/^\S{1,30}/.exec(source.slice(at))?.[0] ?? 'the end'}`,
    );
  }
  function cast(): string {
    const written = take(TYPE) ?? fail('a type, such as INTEGER');
    const name = written.replace(/^.*\.Types\./, '');
    const type =
      JDBC_TYPES.get(name.toUpperCase()) ?? (/^-?\d/.test(name) ? fail(`a JDBC type before this, not ${name}`) : name);
    const scale = take(/\(\s*\d{1,3}\s*\)/y)?.replace(/\D/g, '');
    const own = take(QUOTED_NAME)?.slice(1, -1);
    if (scale && own) fail('a scale or a type name before this, not both');
    const full = own ?? (scale && type === 'numeric' ? `numeric(1000, ${scale})` : type);
    return full && `::${full}`;
  }

  const outputs: CallTemplate['outputs'][number][] = [];
  let text = '';
  const write = (sql: string): void => {
    text += '\n'.repeat(line() - text.split('\n').length) + sql;
  };
  const routine = take(ROUTINE) ?? fail('the name of a procedure or function');
  write(`${isFunction ? 'select * from' : 'call'} ${routine}(`);
  if (!take(/\(/y)) fail('(');
  let separator = '';
  let byName = false;
  for (let more = !take(/\)/y); more; more = (take(/[,)]/y) ?? fail(', or )')) === ',') {
    const mode = take(MODE)?.toUpperCase() ?? 'IN';
    const given = take(QUOTED_NAME)?.slice(1, -1);
    const type = cast();
    const value = mode === 'OUT' ? 'null' : (take(SOURCE) ?? fail('a value, such as :name')).replace(/^\$/, ':$');
    const key = mode === 'IN' ? undefined : (take(KEY) ?? fail('a name for the output'));
    if (outputs.some((output) => output.key === key)) fail(`a name other than ${key} before this`);
    byName ||= given !== undefined;
    const column = byName
      ? (given ?? key ?? fail("a 'name' on the parameter before this, as an earlier one has"))
      : undefined;
    if (key) outputs.push({ key, column });
    if (isFunction && mode === 'OUT') continue;
    write(`${separator}${column ? `${column} => ` : ''}${value}${type}`);
    separator = ', ';
  }
  take(/;/y);
  if (take(/$/y) === undefined) fail('nothing after the call');
  return { text: `${text})`, outputs };
}
