import { parseJson } from '@vetro/formats';
import type * as Avsc from 'avsc';
import type { SchemaTexts } from '../registry/schemas.js';
import { type Fields, integerOf, isFields } from '../values.js';
import { type LogicalType, logicalTypeOf } from './logical-types.js';

interface Common {
  /** The full name of a record, an enum or a fixed type. */
  readonly name?: string;
  readonly aliases?: readonly string[];
  /** What it is called as a branch of a union. */
  readonly branchName: string;
  toBuffer(value: unknown): Buffer;
}

export interface AvroField {
  readonly name: string;
  readonly aliases: readonly string[];
  readonly type: AvroType;
  defaultValue(): unknown;
}

export type RecordType = Common & { readonly typeName: 'record' | 'error'; readonly fields: readonly AvroField[] };
export type UnionType = Common & { readonly typeName: 'union:wrapped'; readonly types: readonly AvroType[] };
export type EnumType = Common & {
  readonly typeName: 'enum';
  readonly symbols: readonly string[];
  readonly default?: string;
};

/** avsc's types, in a form that the compiler can narrow. */
export type AvroType =
  | RecordType
  | UnionType
  | EnumType
  | (Common & { readonly typeName: 'array'; readonly itemsType: AvroType })
  | (Common & { readonly typeName: 'map'; readonly valuesType: AvroType })
  | (Common & { readonly typeName: 'fixed'; readonly size: number })
  | (Common & {
      readonly typeName: 'null' | 'boolean' | 'int' | 'abstract:long' | 'float' | 'double' | 'string' | 'bytes';
    });

const MAX_SCHEMA_DEPTH = 500;

/** avsc freezes its types, and drops the attributes that it does not know. */
const logicalTypes = new WeakMap<object, LogicalType>();

export const logicalOf = (type: AvroType): LogicalType | undefined => logicalTypes.get(type);
export const isRecord = (type: AvroType): type is RecordType => type.typeName === 'record' || type.typeName === 'error';

export function describeType(type: AvroType): string {
  if (type.typeName === 'union:wrapped') return type.types.map(describeType).join(' or ');
  return logicalOf(type)?.name ?? type.branchName;
}

/** Defaults play no part in reading a writer's schema, and registries hold old schemas whose defaults are invalid. */
export function parseAvro(avsc: typeof Avsc, schema: SchemaTexts, defaults: 'keep' | 'ignore'): AvroType {
  const hooked = new WeakSet<object>();
  const options = { registry: Object.create(null), wrapUnions: true, omitRecordMethods: true, typeHook };

  function typeHook(given: unknown): Avsc.Type | undefined {
    if (!isFields(given) || hooked.has(given)) return undefined;
    const own = { ...given };
    hooked.add(own);
    if (defaults === 'ignore' && Array.isArray(own.fields)) own.fields = own.fields.map(withoutDefault);
    const type = own.type === 'long' ? longType(avsc) : avsc.Type.forSchema(own as Avsc.Schema, options as never);
    const logical = logicalTypeOf(own);
    if (logical) logicalTypes.set(type, logical);
    return type;
  }

  const parse = (text: string): unknown => {
    const json = /^\s*[a-z]+\s*$/.test(text) ? text.trim() : parseJson(text, MAX_SCHEMA_DEPTH, 'schema');
    return avsc.Type.forSchema(json as Avsc.Schema, options as never);
  };
  for (const { text } of schema.references) parse(text);
  return parse(schema.text) as AvroType;
}

function withoutDefault({ default: _, ...field }: Fields): Fields {
  return field;
}

/** avsc's own `long` stops at 2^53. */
function longType(avsc: typeof Avsc): Avsc.Type {
  return avsc.types.LongType.__with({
    fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
    toBuffer(integer: bigint) {
      const bytes = Buffer.allocUnsafe(8);
      bytes.writeBigInt64LE(integer);
      return bytes;
    },
    fromJSON: (json: unknown) => integerOf(json, 64),
    toJSON: String,
    isValid: (value: unknown) => typeof value === 'bigint',
    compare: (a: bigint, b: bigint) => Math.sign(Number(a - b)),
  });
}

/** Names a record's type, where a union has several. No Avro field can have this name. */
export const BRANCH_FIELD = '$type';
