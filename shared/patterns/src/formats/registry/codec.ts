import {
  type Clock,
  type DecodeContext,
  type EncodeContext,
  exactJson,
  isRejection,
  Rejection,
  reasonOf,
  UsageError,
} from '@vetro/core';
import { Misfit } from '../values.js';
import type { RegistryClient, RegistrySchema } from './client.js';
import type { Decoder, Encoder, SchemaCompiler, SchemaLanguage } from './language.js';
import { LoadCache } from './load-cache.js';
import type { RegistryFormatOptions } from './options.js';
import { Schemas } from './schemas.js';

/** A zero byte, and then the schema's id in four bytes, most significant first. */
const HEADER_BYTES = 5;
const DEFAULT_REFRESH_MS = 300_000;

/** Reads and writes Confluent's wire format. Both are synchronous once the schema is cached. */
export class RegistryCodec<Parsed> {
  private readonly compiler: SchemaCompiler<Parsed>;
  private readonly schemas: Schemas;
  private readonly decoders: LoadCache<number, Decoder>;
  /** The key is the subject that the strategy `topic` would give. */
  private readonly encoders: LoadCache<string, Encoder>;
  private readonly given: RegistrySchema | undefined;
  private parsedGiven: Parsed | undefined;

  constructor(
    private readonly language: SchemaLanguage<Parsed>,
    private readonly options: RegistryFormatOptions,
    private readonly client: RegistryClient,
    clock: Clock,
  ) {
    const { registry, schema, references = [], refreshMs = DEFAULT_REFRESH_MS } = options;
    this.compiler = language.load();
    this.schemas = Schemas.of(client, registry.name, clock);
    this.decoders = new LoadCache(clock, (id) => this.loadDecoder(id));
    this.encoders = new LoadCache(clock, (key) => this.loadEncoder(key), schema === undefined ? refreshMs : undefined);
    if (schema === undefined) return;
    const text = typeof schema === 'string' ? schema : exactJson(schema);
    this.given = { schemaType: language.schemaType, schema: text, references };
    // With references, the schema can be checked only once the registry answers, and start-up does not wait for that.
    if (references.length > 0) return;
    try {
      this.parsedGiven = this.compiler.parse({ text, references: [] });
    } catch (error) {
      throw new UsageError(this.describeInvalid(error));
    }
  }

  decode(body: Buffer, context: DecodeContext): unknown {
    const id = body.length >= HEADER_BYTES && body[0] === 0 ? body.readInt32BE(1) : -1;
    if (id < 0) {
      const reason = "is not in the Schema Registry's wire format, which starts with a zero byte and a schema id";
      throw new Rejection('unreadable', `The ${context.isKey ? 'key' : 'body'} ${reason}`);
    }
    const decoder = this.decoders.get(id);
    if (decoder instanceof Promise) return decoder.then((loaded) => decodeWith(loaded, id, body, context));
    return decodeWith(decoder, id, body, context);
  }

  encode(value: unknown, { name, isKey }: EncodeContext): Uint8Array | Promise<Uint8Array> {
    const encoder = this.encoders.get(isKey ? `${name}-key` : `${name}-value`);
    return encoder instanceof Promise ? encoder.then((loaded) => loaded(value)) : encoder(value);
  }

  private async loadDecoder(id: number): Promise<Decoder> {
    const schema = await this.schemas.byId.get(id);
    this.checkLanguage(schema, `The schema ${id}`);
    const writer = await this.schemas.withReferences(schema);
    const reader = this.given && (await this.parseGiven(this.given));
    try {
      return this.compiler.decoder(writer, reader);
    } catch (cause) {
      throw new Rejection('unreadable', `The schema ${id} cannot be used: ${reasonOf(cause)}`, { cause });
    }
  }

  private async loadEncoder(topicSubject: string): Promise<Encoder> {
    const { id, subject, parsed } = await (this.given
      ? this.findGiven(this.given, topicSubject)
      : this.findLatest(topicSubject));
    const encode = this.compiler.encoder(parsed);
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeInt32BE(id, 1);
    return (value) => {
      try {
        return Buffer.concat([header, encode(value)]);
      } catch (cause) {
        const problem = cause instanceof Misfit ? cause.describe() : reasonOf(cause);
        throw new TypeError(`The output does not fit the schema ${id} of '${subject}': ${problem}`, { cause });
      }
    };
  }

  private async findGiven(
    given: RegistrySchema,
    topicSubject: string,
  ): Promise<{ id: number; subject: string; parsed: Parsed }> {
    const parsed = await this.parseGiven(given);
    const subject = this.options.subject ?? this.subjectFor(parsed, topicSubject);
    const id = await this.client[this.options.register ? 'register' : 'lookUp'](subject, given);
    if (id !== undefined) return { id, subject, parsed };
    const where = `The subject '${subject}' in the schema registry '${this.options.registry.name}'`;
    throw new Error(`${where} does not have the format's schema. Register it there, or set \`register: true\``);
  }

  private async findLatest(topicSubject: string): Promise<{ id: number; subject: string; parsed: Parsed }> {
    const { subject = topicSubject, registry } = this.options;
    const latest = await this.client.byVersion(subject, 'latest');
    if (!latest) {
      const advice = 'Register a schema under it, or give the format a `schema` and `register: true`';
      throw new Error(`The schema registry '${registry.name}' has no subject '${subject}'. ${advice}`);
    }
    this.checkLanguage(latest, `The latest schema of '${subject}'`);
    return { id: latest.id, subject, parsed: this.compiler.parse(await this.schemas.withReferences(latest)) };
  }

  private subjectFor(parsed: Parsed, topicSubject: string): string {
    const { subjectStrategy = 'topic' } = this.options;
    if (subjectStrategy === 'topic') return topicSubject;
    const record = this.compiler.recordNameOf(parsed);
    if (!record) throw new Error(`The strategy '${subjectStrategy}' needs a schema that has a name or a title`);
    return subjectStrategy === 'record' ? record : topicSubject.replace(/(key|value)$/, () => record);
  }

  private async parseGiven(given: RegistrySchema): Promise<Parsed> {
    if (this.parsedGiven) return this.parsedGiven;
    const texts = await this.schemas.withReferences(given);
    try {
      this.parsedGiven = this.compiler.parse(texts);
      return this.parsedGiven;
    } catch (cause) {
      throw new Error(this.describeInvalid(cause), { cause });
    }
  }

  private describeInvalid(error: unknown): string {
    return `formats.${this.language.name}: the schema is not valid: ${reasonOf(error)}`;
  }

  private checkLanguage({ schemaType }: RegistrySchema, what: string): void {
    if (schemaType !== this.language.schemaType)
      throw new Error(`${what} has the type ${schemaType}, but the format is formats.${this.language.name}`);
  }
}

function decodeWith(decoder: Decoder, id: number, body: Buffer, context: DecodeContext): unknown {
  try {
    return decoder(body, HEADER_BYTES, context);
  } catch (cause) {
    if (isRejection(cause)) throw cause;
    const reason = `The ${context.isKey ? 'key' : 'body'} cannot be read with the schema ${id}: ${reasonOf(cause)}`;
    throw new Rejection('unreadable', reason, { cause });
  }
}
