import { Rejection } from '@vetro/core';
import type { Limits } from '../body/json-body.js';
import type { NameMatcher } from '../fit/names.js';

export const FILE_FORMATS: readonly FileFormat[] = ['json', 'jsonl', 'csv', 'xml'];

/** The kinds of file that can be read. */
export type FileFormat = 'json' | 'jsonl' | 'csv' | 'xml';

/** A record that was read. */
export interface GoodRecord {
  readonly value: unknown;
  /** Where it starts, from 1. */
  readonly line: number;
  /** Its text in the file. */
  readonly raw: string;
  readonly format: FileFormat;
  /** What separates the cells of a CSV row. */
  readonly delimiter?: string;
}

/** A record that could not be read. Its neighbours are not affected. */
export interface BadRecord {
  readonly error: Rejection;
  readonly line: number;
  /** Its text in the file; only the start, if it is past the size limit. */
  readonly raw: string;
  /** What could be made of a CSV row, to tell which rows it belongs with. */
  readonly partial?: unknown;
}

/** Tell the two apart with `'error' in record`. */
export type FileRecord = GoodRecord | BadRecord;

/** What each format's reader is told. */
export interface Reading extends Limits {
  readonly name: string;
  /** Absent when the caller knows no names. */
  readonly matchColumn: NameMatcher | undefined;
  readonly requiredColumns: readonly string[];
  readonly listName: string | undefined;
}

/** A parser that cannot skip a record holds at most this many times the size limit before it gives up on the file. */
export const OVERRUN_FACTOR = 4;

export function fileProblem(name: string, line: number, reason: string, code = 'unreadable'): Rejection {
  return new Rejection(code, `${name}, line ${line}: ${reason}`);
}

export function oversized(raw: string, line: number, maxBytes: number): BadRecord | undefined {
  if (raw.length * 3 <= maxBytes || Buffer.byteLength(raw) <= maxBytes) return undefined;
  const error = new Rejection('too_large', `The record is larger than the limit of ${maxBytes} bytes`);
  return { error, line, raw: raw.slice(0, 1000) };
}

export function countLineEnds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at !== -1; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
