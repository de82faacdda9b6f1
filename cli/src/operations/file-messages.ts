import { describeFields, type FlowDefinition, fieldErrorsOf, ownIdOf, publicJson, reasonOf } from '@vetro/core';
import { type BadRecord, type ByteSource, type GoodRecord, type ReadOptions, readRecords } from '@vetro/formats';
import { REQUEST, readOrders } from '@vetro/orders';

export interface FileMessage {
  readonly json: string;
  readonly line: number;
  readonly partitionKey: string | undefined;
  /** Why the flow will reject it. It is sent all the same, to be kept among the failures. */
  readonly misfit?: string | undefined;
}

const KEY_CHARACTERS = 200;

export const takesOrders = ({ options }: FlowDefinition): boolean => options.input === REQUEST;

function misfitOf({ options }: FlowDefinition, json: string): string | undefined {
  try {
    const { error } = options.input.schema.safeParse(JSON.parse(json));
    return error && describeFields(fieldErrorsOf(error));
  } catch (error) {
    return reasonOf(error);
  }
}

/** The record may not fit the schema. */
function partitionKeyOf(flow: FlowDefinition, value: unknown): string | undefined {
  try {
    const key = flow.options.partitionBy?.(value) ?? ownIdOf(flow, value);
    if (typeof key !== 'string' && typeof key !== 'number') return undefined;
    return String(key).slice(0, KEY_CHARACTERS).toWellFormed().replaceAll('\0', '');
  } catch {
    return undefined;
  }
}

/** Streams a file's records as bodies for the flow's entrance. */
export async function* readMessages(
  flow: FlowDefinition,
  source: ByteSource,
  options: ReadOptions & { readonly name: string },
): AsyncGenerator<FileMessage | BadRecord> {
  const records: AsyncIterable<BadRecord | (Pick<GoodRecord, 'value' | 'line'> & Partial<GoodRecord>)> = takesOrders(
    flow,
  )
    ? readOrders(source, options.name, options)
    : readRecords(source, { ...options, schema: flow.options.input.schema });
  for await (const record of records) {
    if ('error' in record) {
      yield record;
      continue;
    }
    // JSON goes on as it was written, so that numbers keep all their digits.
    const json = (record.format?.startsWith('json') && record.raw) || publicJson(record.value);
    yield { json, line: record.line, partitionKey: partitionKeyOf(flow, record.value), misfit: misfitOf(flow, json) };
  }
}
