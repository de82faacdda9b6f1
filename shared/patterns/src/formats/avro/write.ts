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
import {
  type AvroType,
  BRANCH_FIELD,
  describeType,
  isRecord,
  logicalOf,
  type RecordType,
  type UnionType,
} from './types.js';

/** Checks a plain value, and gives it the form that avsc writes: unions wrapped, and logical types as their raw values. */
export function toAvro(type: AvroType, given: unknown): unknown {
  const logical = logicalOf(type);
  const value = logical ? logical.write(given) : given;
  switch (type.typeName) {
    case 'union:wrapped':
      return toUnion(type, value);
    case 'record':
    case 'error':
      return toRecord(type, value);
    case 'array':
      return mapItems(value, (item) => toAvro(type.itemsType, item));
    case 'map':
      return toMap(type.valuesType, value);
    case 'int':
      return typeof value === 'number' && (value | 0) === value ? value : Number(integerOf(value, 32));
    case 'abstract:long':
      return integerOf(value, 64);
    case 'float':
      if (typeof value === 'number' && Number.isFinite(Math.fround(value)) === Number.isFinite(value)) return value;
      throw new Misfit('a number in the range of a float', value);
    case 'bytes':
      return bufferOf(value);
    case 'fixed':
      if (bufferOf(value).length === type.size) return bufferOf(value);
      throw new Misfit(`exactly ${type.size} bytes`, value);
    case 'enum':
      if (type.symbols.includes(value as string)) return value;
      throw new Misfit(`one of ${type.symbols.slice(0, 20).join(', ')}`, value);
    default:
      if (fitOf(type, value) > 0) return value ?? null;
      throw new Misfit(type.typeName === 'null' ? 'null' : `a ${type.typeName}`, value);
  }
}

function toRecord(type: RecordType, value: unknown): Fields {
  if (!isFields(value)) throw new Misfit('an object', value);
  const record: Fields = {};
  for (const field of type.fields) {
    try {
      const member = fieldOf(value, field.name);
      const fallback = member === undefined ? field.defaultValue() : undefined;
      setField(record, field.name, fallback === undefined ? toAvro(field.type, member) : fallback);
    } catch (error) {
      throw Misfit.inside(field.name, error);
    }
  }
  return record;
}

function toMap(valuesType: AvroType, value: unknown): Fields {
  if (!isFields(value)) throw new Misfit('an object or a Map', value);
  const map: Fields = {};
  for (const [name, member] of entriesOf(value)) {
    try {
      setField(map, name, toAvro(valuesType, member));
    } catch (error) {
      throw Misfit.inside(name, error);
    }
  }
  return map;
}

/** Tries the branches from the best fit to the worst. If all fail, the error is that of the best. */
function toUnion(union: UnionType, value: unknown): unknown {
  const named = isFields(value) ? fieldOf(value, BRANCH_FIELD) : undefined;
  const branches = union.types.filter((branch) =>
    named === undefined ? fitOf(branch, value) > 0 : isRecord(branch) && branch.name === named,
  );
  if (branches.length > 1) branches.sort((a, b) => fitOf(b, value) - fitOf(a, value));
  let firstError: unknown;
  let chosen: { branch: AvroType; written: unknown } | undefined;
  let rival: AvroType | undefined;
  for (const branch of branches) {
    const isRival = chosen && isRecord(chosen.branch) && isRecord(branch);
    if (chosen && !(isRival && fitOf(branch, value) === fitOf(chosen.branch, value))) break;
    try {
      const written = branch.typeName === 'null' ? null : { [branch.branchName]: toAvro(branch, value) };
      if (chosen) rival ??= branch;
      chosen ??= { branch, written };
    } catch (error) {
      firstError ??= error;
    }
  }
  if (!chosen) throw firstError ?? new Misfit(describeType(union), named ?? value);
  if (rival)
    throw new Misfit(`an object whose ${BRANCH_FIELD} says if it is ${chosen.branch.name} or ${rival.name}`, value);
  return chosen.written;
}

const NO_FIT = 0;
const LOOSE_FIT = 1;
const FAIR_FIT = 2;
const EXACT_FIT = 3;

/** How well a value suits a type, judged without looking inside its members. */
function fitOf(type: AvroType, value: unknown): number {
  if (value === null || value === undefined) return type.typeName === 'null' ? EXACT_FIT : NO_FIT;
  if (logicalOf(type)) return LOOSE_FIT;
  if (isRecord(type)) return isFields(value) ? recordFitOf(type, value) : NO_FIT;
  switch (type.typeName) {
    case 'boolean':
    case 'string':
      return typeof value === type.typeName ? FAIR_FIT : NO_FIT;
    case 'enum':
      return typeof value === 'string' ? EXACT_FIT : NO_FIT;
    case 'int':
    case 'abstract:long':
      if (typeof value === 'string') return LOOSE_FIT;
      return Number.isInteger(value) || typeof value === 'bigint' ? EXACT_FIT : NO_FIT;
    case 'float':
      return typeof value === 'number' ? LOOSE_FIT : NO_FIT;
    case 'double':
      return typeof value === 'number' ? FAIR_FIT : NO_FIT;
    case 'bytes':
    case 'fixed':
      return value instanceof Uint8Array ? EXACT_FIT : NO_FIT;
    case 'array':
      return Array.isArray(value) ? EXACT_FIT : NO_FIT;
    case 'map':
      return isFields(value) ? FAIR_FIT : NO_FIT;
    default:
      return NO_FIT;
  }
}

/** A record that would drop some of the value's fields is a worse fit than a map, and the more it drops the worse. */
function recordFitOf(type: RecordType, value: Fields): number {
  let dropped = Object.keys(value).length;
  for (const { name } of type.fields) if (Object.hasOwn(value, name)) dropped--;
  return dropped === 0 ? EXACT_FIT : LOOSE_FIT / dropped;
}
