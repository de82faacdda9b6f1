import type * as Protobuf from 'protobufjs';
import type { SchemaTexts } from '../registry/schemas.js';

/** One `.proto` file, with its imports resolved. */
export interface ProtoFile {
  /** Its top-level messages, in the order that message indexes count them. */
  readonly messages: readonly Protobuf.Type[];
}

const inPackage = (name: string, body: string): string => `syntax = "proto3"; package ${name}; ${body}`;

/** Confluent's registry has these built in, so a schema imports them without a reference. */
const BUILT_IN: Readonly<Record<string, string>> = {
  'confluent/type/decimal.proto': inPackage(
    'confluent.type',
    'message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  ),
  'google/type/date.proto': inPackage(
    'google.type',
    'message Date { int32 year = 1; int32 month = 2; int32 day = 3; }',
  ),
  'google/type/decimal.proto': inPackage('google.type', 'message Decimal { string value = 1; }'),
  'google/type/latlng.proto': inPackage('google.type', 'message LatLng { double latitude = 1; double longitude = 2; }'),
  'google/type/money.proto': inPackage(
    'google.type',
    'message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }',
  ),
  'google/type/timeofday.proto': inPackage(
    'google.type',
    'message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }',
  ),
};

export const fullNameOf = (type: Protobuf.ReflectionObject): string => type.fullName.slice(1);

/** Nothing is read from the disk. An import that is neither a reference nor built in matters only if a field uses it. */
export function parseProto(load: NodeJS.Require, schema: SchemaTexts): ProtoFile {
  const protobuf: typeof Protobuf = load('protobufjs');
  const root = new protobuf.Root();
  const parse = (text: string): Protobuf.IParserResult =>
    protobuf.parse(withoutOptionBodies(text), root, { keepCase: true });
  const main = parse(schema.text);
  const messages = messagesIn(main.package ? root.define(main.package) : root);

  const references = new Map(schema.references.map(({ name, text }) => [name, text]));
  const imports = new Set(importsOf(main));
  for (const name of imports) {
    const common = protobuf.common.get(name)?.nested;
    const text = references.get(name) ?? BUILT_IN[name];
    if (common) root.addJSON(common);
    else if (name === 'google/protobuf/descriptor.proto')
      root.addJSON(load('protobufjs/google/protobuf/descriptor.json').nested);
    else if (text !== undefined) for (const next of importsOf(parse(text))) imports.add(next);
  }
  root.resolveAll();
  return { messages };
}

const OPTION_TOKENS = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|\/\/.*|\/\*[\s\S]*?\*\/|\)[\w.\s]*=\s*\{|[{}]/g;

/** Empties custom options such as `(a) = { b: [{}] }`. They do not affect the bytes, and protobufjs 7 cannot parse Kafka Connect's. */
function withoutOptionBodies(text: string): string {
  let kept = '';
  let copied = 0;
  let depth = 0;
  for (const { 0: token, index } of text.matchAll(OPTION_TOKENS)) {
    if (depth === 0 && token.startsWith(')')) {
      kept += text.slice(copied, index + token.length);
      copied = index + token.length;
      depth = 1;
    } else if (depth > 0 && token === '{') depth++;
    else if (depth > 0 && token === '}' && --depth === 0) {
      // The line breaks stay, so that an error names the right line.
      kept += text.slice(copied, index).replace(/[^\n]/g, '');
      copied = index;
    }
  }
  return kept + text.slice(copied);
}

function importsOf({ imports = [], weakImports = [] }: Protobuf.IParserResult): string[] {
  return [...imports, ...weakImports];
}

function messagesIn(parent: Protobuf.Namespace): Protobuf.Type[] {
  return parent.nestedArray.filter((nested): nested is Protobuf.Type => 'fields' in nested);
}

/** Every message of the file, with the path of indexes that stands for it on the wire. */
export function* allMessages(
  messages: readonly Protobuf.Type[],
  parent: readonly number[] = [],
): Generator<{ type: Protobuf.Type; indexes: number[] }> {
  for (const [index, type] of messages.entries()) {
    const indexes = [...parent, index];
    yield { type, indexes };
    yield* allMessages(messagesIn(type), indexes);
  }
}

/** Whether a field is absent unless it was set. Any other singular field then has its default value. */
export function hasPresence(field: Protobuf.Field): boolean {
  return field.hasPresence || isMessage(field.resolvedType);
}

export function isMessage(type: Protobuf.Type | Protobuf.Enum | null): type is Protobuf.Type {
  return type !== null && 'fields' in type;
}

export const WRAPPER = /^\.google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/;
export const IS_64_BITS = /^(u|s)?(int|fixed)64$/;
export const IS_UNSIGNED = /^(uint|fixed)/;
