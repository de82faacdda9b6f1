import type * as Protobuf from 'protobufjs';
import { floorDivide, unitsOf } from '../timestamps.js';
import {
  bufferOf,
  entriesOf,
  type Fields,
  fieldOf,
  integerOf,
  isFields,
  Misfit,
  mapItems,
  setField,
} from '../values.js';
import { hasPresence, IS_64_BITS, IS_UNSIGNED, isMessage, WRAPPER } from './schema.js';

const NANOS_PER_SECOND = 1_000_000_000n;

/** Checks a plain value, and gives it the form that protobufjs writes. protobufjs itself would coerce or wrap a wrong value. */
export function toProto(type: Protobuf.Type, given: unknown): Fields {
  const value = wellKnownFields(type, given) ?? given;
  if (!isFields(value)) throw new Misfit('an object', value);
  const { fieldsArray: fields } = type;
  // Such a value would go out as an empty message. The usual cause is camelCase for the schema's snake_case.
  if (fields.length > 0 && Object.keys(value).length > 0 && !fields.some(({ name }) => Object.hasOwn(value, name)))
    throw new Misfit(`an object with some field of ${type.name}, such as ${fields[0]?.name}`, value);
  const message: Fields = Object.create(null);
  for (const field of type.fieldsArray) {
    const member = fieldOf(value, field.name);
    try {
      if (member === undefined || (member === null && field.resolvedType?.fullName !== '.google.protobuf.Value')) {
        if (field.required) throw new Misfit('set', member);
        continue;
      }
      const rival = field.partOf?.oneof.find((name) => name in message);
      if (rival) throw new Misfit(`left out, as ${rival} of the same oneof is set`, member);
      const converted = toField(field, member);
      if (field.repeated || field.map || hasPresence(field) || !isZero(converted)) message[field.name] = converted;
    } catch (error) {
      throw Misfit.inside(field.name, error);
    }
  }
  return message;
}

/** Other libraries leave such a value out. A key must have the same bytes as theirs, or it goes to another partition. */
function isZero(value: unknown): boolean {
  if (value instanceof Uint8Array) return value.length === 0;
  return isFields(value) ? value.low === 0 && value.high === 0 : value === '' || value === false || Object.is(value, 0);
}

/** The fields of the well-known message that a plain value stands for. */
function wellKnownFields(type: Protobuf.Type, value: unknown): Fields | undefined {
  const name = type.fullName;
  if (!name.startsWith('.google.protobuf.')) return undefined;
  if (name.endsWith('.Timestamp')) {
    const nanos = unitsOf(value, 9);
    const seconds = floorDivide(nanos, NANOS_PER_SECOND);
    return { seconds, nanos: nanos - seconds * NANOS_PER_SECOND };
  }
  if (name.endsWith('.Value')) {
    const kind = value === null ? 'null' : Array.isArray(value) ? 'list' : typeof value;
    const field = type.fieldsArray.find((one) =>
      one.name.startsWith({ object: 'struct', boolean: 'bool' }[kind as string] ?? kind),
    );
    if (!field) throw new Misfit('a JSON value', value);
    return { [field.name]: value ?? 0 };
  }
  const isWrapper = WRAPPER.test(name) || name.endsWith('.Struct') || name.endsWith('.ListValue');
  return isWrapper ? { [(type.fieldsArray[0] as Protobuf.Field).name]: value } : undefined;
}

function toField(field: Protobuf.Field, value: unknown): unknown {
  if (field.repeated) return mapItems(value, (item) => toSingle(field, item));
  if (!field.map) return toSingle(field, value);
  if (!isFields(value)) throw new Misfit('an object or a Map', value);
  const map: Fields = {};
  for (const [key, member] of entriesOf(value)) {
    try {
      setField(map, toMapKey(String(Reflect.get(field, 'keyType')), key), toSingle(field, member));
    } catch (error) {
      throw Misfit.inside(key, error);
    }
  }
  return map;
}

function toMapKey(type: string, key: string): string {
  if (type === 'string') return key;
  if (type === 'bool') {
    // protobufjs 7 takes any text but the empty one for true.
    if (key === 'true' || key === 'false') return key === 'true' ? key : '';
    throw new Misfit('under the key true or false', key);
  }
  return String(integerOf(key, IS_64_BITS.test(type) ? 64 : 32, !IS_UNSIGNED.test(type)));
}

function toSingle({ resolvedType, type }: Protobuf.Field, value: unknown): unknown {
  if (isMessage(resolvedType)) return toProto(resolvedType, value);
  if (resolvedType) {
    if (typeof value === 'number') return Number(integerOf(value, 32));
    if (typeof value === 'string' && Object.hasOwn(resolvedType.values, value)) return resolvedType.values[value];
    throw new Misfit(`one of ${Object.keys(resolvedType.values).slice(0, 20).join(', ')}`, value);
  }
  if (type === 'bytes') return bufferOf(value);
  const expected = { string: 'string', bool: 'boolean', float: 'number', double: 'number' }[type];
  if (expected) {
    if (typeof value === expected) return value;
    throw new Misfit(`a ${expected}`, value);
  }
  const isUnsigned = IS_UNSIGNED.test(type);
  if (!IS_64_BITS.test(type)) return Number(integerOf(value, 32, !isUnsigned));
  const integer = integerOf(value, 64, !isUnsigned);
  return {
    low: Number(BigInt.asIntN(32, integer)),
    high: Number(BigInt.asIntN(32, integer >> 32n)),
    unsigned: isUnsigned,
  };
}
