import { type Fields, setField } from '../values.js';
import { AvroInput } from './input.js';
import {
  type AvroField,
  type AvroType,
  BRANCH_FIELD,
  describeType,
  type EnumType,
  isRecord,
  logicalOf,
  type RecordType,
  type UnionType,
} from './types.js';

/** `depth` counts the records, arrays and maps around the value. */
export type Read = (input: AvroInput, depth: number) => unknown;

const PROMOTIONS: Readonly<Record<string, readonly string[]>> = {
  int: ['abstract:long', 'float', 'double'],
  'abstract:long': ['float', 'double'],
  float: ['double'],
  string: ['bytes'],
  bytes: ['string'],
};
const NO_LIMITS = { maxBytes: Number.POSITIVE_INFINITY, maxDepth: Number.POSITIVE_INFINITY };

/**
 * Builds the function that reads a writer's bytes as a reader's type, by the specification's rules of schema resolution.
 * avsc's own decoder is not used here, because it has no limits: six bytes can make it build an array of a billion
 * nulls. As in Avro's Java library, a mismatch fails only the records that reach it.
 */
export function compileRead(writer: AvroType, reader: AvroType): Read {
  return new Resolver().resolve(writer, reader, 'the value');
}

class Resolver {
  /** By writer and reader. A record may contain itself. */
  private readonly records = new Map<AvroType, Map<AvroType, Read>>();

  resolve(writer: AvroType, reader: AvroType, place: string): Read {
    if (writer.typeName === 'union:wrapped')
      return readUnion(writer.types.map((branch) => this.resolveBranch(branch, writer, reader, place)));
    const target = targetFor(writer, reader);
    if (!target)
      return failing(`${place} was written as ${describeType(writer)}, but is read as ${describeType(reader)}`);
    const read = this.resolveMatching(writer, target, place);
    const logical = logicalOf(target);
    return logical ? (input, depth) => logical.read(read(input, depth) as never) : read;
  }

  /** Records of one shape, such as `Created` and `Deleted`, could not otherwise be told apart. */
  private resolveBranch(branch: AvroType, union: UnionType, reader: AvroType, place: string): Read {
    const read = this.resolve(branch, reader, place);
    if (!isRecord(branch) || union.types.filter(isRecord).length < 2) return read;
    const { name } = targetFor(branch, reader) ?? branch;
    return (input, depth) => ({ [BRANCH_FIELD]: name, ...(read(input, depth) as Fields) });
  }

  private resolveMatching(writer: AvroType, reader: AvroType, place: string): Read {
    if (isRecord(writer) && isRecord(reader))
      return this.records.get(writer)?.get(reader) ?? this.record(writer, reader);
    if (writer.typeName === 'array' && reader.typeName === 'array')
      return readArray(this.resolve(writer.itemsType, reader.itemsType, place));
    if (writer.typeName === 'map' && reader.typeName === 'map')
      return readMap(this.resolve(writer.valuesType, reader.valuesType, place));
    if (writer.typeName === 'enum' && reader.typeName === 'enum') return readEnum(writer, reader, place);
    return readPrimitive(writer, reader, place);
  }

  private record(writer: RecordType, reader: RecordType): Read {
    /** A field that the reader lacks has no name, and is dropped. */
    const fields: { name: string | undefined; read: Read }[] = [];
    const read: Read = (input, depth) => {
      input.checkDepth(depth + 1);
      input.spendMembers(fields.length || 1);
      if (depth === 0) input.recordName = writer.name;
      const record: Fields = {};
      for (const field of fields) {
        const value = field.read(input, depth + 1);
        if (field.name !== undefined) setField(record, field.name, value);
      }
      return record;
    };
    this.records.set(writer, (this.records.get(writer) ?? new Map()).set(reader, read));

    const unmatched = new Set(reader.fields);
    const byName = new Map(reader.fields.map((field) => [field.name, field]));
    const isWritten = (name: string): boolean => writer.fields.some((field) => field.name === name);
    for (const { name, type } of writer.fields) {
      const target =
        byName.get(name) ?? [...unmatched].find((field) => field.aliases.includes(name) && !isWritten(field.name));
      if (target) unmatched.delete(target);
      fields.push({ name: target?.name, read: this.resolve(type, target?.type ?? type, `${writer.name}.${name}`) });
    }
    for (const field of unmatched)
      fields.push({ name: field.name, read: this.defaultOf(field, `${reader.name}.${field.name}`) });
    return read;
  }

  /** The default is decoded for each message, so that no two messages share an object. */
  private defaultOf(field: AvroField, place: string): Read {
    const value = field.defaultValue();
    if (value === undefined) return failing(`${place} was not written, and has no default in the reader's schema`);
    const bytes = field.type.toBuffer(value);
    const read = this.resolve(field.type, field.type, place);
    return (input, depth) => {
      input.spendBytes(bytes.length);
      return read(new AvroInput(bytes, 0, NO_LIMITS), depth);
    };
  }
}

/** The reader's type, or the best branch of its union. The very same type goes before a renamed or a wider one. */
function targetFor(writer: AvroType, reader: AvroType): AvroType | undefined {
  const unit = logicalOf(writer)?.unit;
  // Reading microseconds as milliseconds, or a decimal at another scale, would silently change the value.
  const candidates = (reader.typeName === 'union:wrapped' ? reader.types : [reader]).filter(
    (type) => unit === undefined || (logicalOf(type)?.unit ?? unit) === unit,
  );
  const alike = candidates.filter(
    (type) => type.typeName === writer.typeName && Reflect.get(type, 'size') === Reflect.get(writer, 'size'),
  );
  const shortName = (type: AvroType): string | undefined => type.name?.split('.').at(-1);
  return (
    alike.find((type) => type.name === writer.name) ??
    alike.find((type) => type.aliases?.includes(writer.name ?? '')) ??
    alike.find((type) => shortName(type) === shortName(writer)) ??
    candidates.find((type) => PROMOTIONS[writer.typeName]?.includes(type.typeName))
  );
}

function failing(reason: string): Read {
  return () => {
    throw new Error(reason);
  };
}

function readUnion(branches: readonly Read[]): Read {
  const unknown = failing('a union has no such branch');
  return (input, depth) => (branches[input.int()] ?? unknown)(input, depth);
}

function readArray(readItem: Read): Read {
  return (input, depth) => {
    input.checkDepth(depth + 1);
    const items: unknown[] = [];
    for (let count = input.blockCount(); count > 0; count = input.blockCount())
      while (count-- > 0) items.push(readItem(input, depth + 1));
    return items;
  };
}

function readMap(readValue: Read): Read {
  return (input, depth) => {
    input.checkDepth(depth + 1);
    const map: Fields = {};
    for (let count = input.blockCount(); count > 0; count = input.blockCount())
      while (count-- > 0) setField(map, input.string(), readValue(input, depth + 1));
    return map;
  };
}

function readEnum(writer: EnumType, reader: EnumType, place: string): Read {
  const known = new Set(reader.symbols);
  const symbols = writer.symbols.map((symbol) => (known.has(symbol) ? symbol : reader.default));
  return (input) => {
    const index = input.int();
    const symbol = symbols[index];
    if (symbol !== undefined) return symbol;
    throw new Error(`${place} has the symbol ${writer.symbols[index] ?? index}, which the enum ${reader.name} lacks`);
  };
}

function readPrimitive(writer: AvroType, reader: AvroType, place: string): Read {
  switch (writer.typeName) {
    case 'boolean':
      return (input) => input.boolean();
    case 'int':
      return (input) => input.int();
    case 'abstract:long':
      if (reader.typeName === writer.typeName) return (input) => input.long();
      return (input) => {
        const integer = input.long();
        if (typeof integer === 'number') return integer;
        throw new Error(`${place} would lose digits as a ${reader.typeName}. Read it as a long`);
      };
    case 'float':
      return (input) => input.float();
    case 'double':
      return (input) => input.double();
    case 'string':
    case 'bytes':
      return reader.typeName === 'string' ? (input) => input.string() : (input) => input.bytes();
    case 'fixed':
      return (input) => input.bytes(writer.size);
    default:
      return () => null;
  }
}
