import type * as Protobuf from 'protobufjs';
import type { DecodeBudget } from '../decode-budget.js';
import { isoOf } from '../timestamps.js';
import { type Fields, plainInteger, setField } from '../values.js';
import { hasPresence, IS_64_BITS, IS_UNSIGNED, isMessage, WRAPPER } from './schema.js';

/** `depth` counts the objects and arrays around the value. */
type Convert = (decoded: unknown, budget: DecodeBudget, depth: number) => unknown;

/** Builds, for each message type, the function that turns what protobufjs decoded into a plain value. */
export class PlainValues {
  private readonly converters = new Map<Protobuf.Type, Convert>();

  constructor(private readonly protobuf: typeof Protobuf) {}

  of(type: Protobuf.Type): Convert {
    const known = this.converters.get(type);
    if (known) return known;
    // A message may contain itself, so its entry must exist before its fields are looked at.
    let convert: Convert;
    this.converters.set(type, (decoded, budget, depth) => convert(decoded, budget, depth));
    convert = this.wellKnown(type) ?? this.message(type);
    return convert;
  }

  private wellKnown(type: Protobuf.Type): Convert | undefined {
    const name = type.fullName;
    if (name === '.google.protobuf.Timestamp') return timestampOf;
    if (name === '.google.protobuf.Value') {
      const convert = this.message(type);
      return (decoded, budget, depth) => {
        const [[kind, value] = []] = Object.entries(convert(decoded, budget, depth - 1) as Fields);
        return kind === undefined || kind.startsWith('null') ? null : value;
      };
    }
    if (!WRAPPER.test(name) && name !== '.google.protobuf.Struct' && name !== '.google.protobuf.ListValue')
      return undefined;
    const only = type.fieldsArray[0] as Protobuf.Field;
    const convert = this.field(only);
    return (decoded, budget, depth) => convert((decoded as Fields)[only.name], budget, depth);
  }

  private message(type: Protobuf.Type): Convert {
    const fields = type.fieldsArray.map((field) => ({
      name: field.name,
      convert: this.field(field),
      mayBeAbsent: !field.repeated && !field.map && hasPresence(field) && field.options?.default === undefined,
      oneOf: field.partOf && field.partOf.oneof.length > 1 ? field.partOf.name : undefined,
    }));
    return (decoded, budget, depth) => {
      budget.checkDepth(depth + 1);
      const [message, plain] = [decoded as Fields, {}];
      for (const { name, convert, mayBeAbsent, oneOf } of fields) {
        if ((mayBeAbsent && !Object.hasOwn(message, name)) || (oneOf && message[oneOf] !== name)) continue;
        budget.spendMembers(1);
        setField(plain, name, convert(message[name], budget, depth + 1));
      }
      return plain;
    };
  }

  private field(field: Protobuf.Field): Convert {
    const convert = this.single(field);
    if (field.map)
      return this.map(
        String(Reflect.get(field, 'keyType')),
        convert,
        isMessage(field.resolvedType) ? field.resolvedType : undefined,
      );
    if (!field.repeated) return convert;
    return (items, budget, depth) => {
      budget.checkDepth(depth + 1);
      budget.spendMembers((items as unknown[]).length);
      return (items as unknown[]).map((item) => convert(item, budget, depth + 1));
    };
  }

  private map(keyType: string, convert: Convert, valueType: Protobuf.Type | undefined): Convert {
    const [isHashed, isUnsigned] = [IS_64_BITS.test(keyType), IS_UNSIGNED.test(keyType)];
    return (entries, budget, depth) => {
      budget.checkDepth(depth + 1);
      const plain: Fields = {};
      for (const [key, value] of Object.entries(entries as Fields)) {
        budget.spendMembers(1);
        // protobufjs stores a 64-bit key as its eight bytes, and an entry that leaves its key out as '0'.
        const name = isHashed && key !== '0' ? String(this.protobuf.util.longFromHash(key, isUnsigned)) : key;
        setField(plain, name, convert(value ?? valueType?.create(), budget, depth + 1));
      }
      return plain;
    };
  }

  private single(field: Protobuf.Field): Convert {
    const { resolvedType, type } = field.resolve() as Protobuf.Field;
    if (isMessage(resolvedType)) return this.of(resolvedType);
    if (resolvedType) return (number) => resolvedType.valuesById[number as number] ?? number;
    if (type === 'bytes') return (bytes) => Buffer.from(bytes as Uint8Array);
    if (!IS_64_BITS.test(type)) return (value) => value;
    const isUnsigned = IS_UNSIGNED.test(type);
    return (long) => integerOfLong(long, isUnsigned);
  }
}

function integerOfLong(long: unknown, isUnsigned: boolean): number | bigint {
  if (typeof long === 'number') return long;
  const { low, high } = long as Protobuf.Long;
  if (high === 0) return low >>> 0;
  return plainInteger((BigInt(isUnsigned ? high >>> 0 : high) << 32n) | BigInt(low >>> 0));
}

/** With 3, 6 or 9 digits after the second, as in Protobuf's own JSON. */
function timestampOf(decoded: unknown): string {
  const { seconds, nanos } = decoded as { seconds: unknown; nanos: number };
  const text = isoOf(BigInt(integerOfLong(seconds, false)) * 1_000_000_000n + BigInt(nanos), 9);
  if (text === undefined) throw new Error('a Timestamp is outside the years 0 to 9999');
  return text.replace(/(\.\d{3}(?:\d{3})??)(?:000)*Z$/, '$1Z');
}
