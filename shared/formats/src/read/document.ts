import { Rejection } from '@vetro/core';
import { fitToSchema } from '../fit/fit.js';
import { shapeOf } from '../fit/schema-shape.js';
import { Cursor } from './cursor.js';
import { decodeStream } from './decode-stream.js';
import { fitRecords } from './fit-records.js';
import { recordOf } from './json.js';
import { type FileRecord, fileProblem } from './record.js';
import { formatOf, type ReadOptions, readerFor, readingOf } from './records.js';

/**
 * Reads a whole file as one value: JSON as it is, XML as its root's content, CSV and JSON Lines as an array. A lone
 * CSV row is an object if the schema wants one. `maxBytes` bounds the file. Any problem throws a `Rejection`.
 *
 * @example
 * const invoice = await readDocument(await readFile(path), { name: path, schema: Invoice });
 */
export async function readDocument(bytes: Uint8Array, options: ReadOptions = {}): Promise<unknown> {
  const shape = options.schema && shapeOf(options.schema);
  const rowSchema = shape?.element ?? options.schema;
  const reading = readingOf({ ...options, schema: rowSchema });
  const { name, maxBytes } = reading;
  if (bytes.length > maxBytes) {
    throw new Rejection('too_large', `${name} has ${bytes.length} bytes, and the limit is ${maxBytes}`);
  }
  const cursor = new Cursor(decodeStream([bytes], name, options.encoding));
  const text = await cursor.peek(Number.POSITIVE_INFINITY);
  if (text.trim() === '') throw new Rejection('unreadable', `${name} is empty`);
  const unwrap = (record: FileRecord): unknown => {
    if ('error' in record) throw fileProblem(name, record.line, record.error.message, record.error.code);
    return record.value;
  };
  const format = await formatOf(cursor, options);
  if (format === 'json') return unwrap(recordOf(text, 1, 'json', reading));

  const values: unknown[] = [];
  if (format === 'xml') {
    const { readXml } = await import('./xml.js');
    for await (const root of readXml(cursor, reading, { listPath: [], recordName: undefined }))
      values.push(unwrap(root));
    return options.schema ? fitToSchema(values[0], options.schema) : values[0];
  }
  const records = await readerFor(format, cursor, reading);
  for await (const record of rowSchema ? fitRecords(records, rowSchema) : records) values.push(unwrap(record));
  return shape && shape.fields.size > 0 && values.length === 1 ? values[0] : values;
}
