import type { core, ZodType } from 'zod';

const MOST_ISSUES = 1000;
/** Where a zod definition keeps the schemas that it runs once for each member of a value, and its other schemas. */
const MEMBERS = ['element', 'rest', 'keyType', 'valueType', 'catchall'];
const PARTS = ['innerType', 'in', 'out', 'left', 'right', 'options', 'items'];

type Definition = Record<string, unknown>;
type Run = ZodType['_zod']['run'];

const copies = new WeakMap<ZodType, ZodType>();

/**
 * A schema that takes the same values, but leaves a list or a record once it has 1,000 issues. zod alone builds an
 * issue for every bad field, which for one megabyte of JSON takes seconds and hundreds of megabytes.
 */
export function boundedSchema<Schema extends ZodType>(schema: Schema): Schema {
  let copy = copies.get(schema);
  if (!copy) {
    copy = rebuild(schema, true);
    copies.set(schema, copy);
  }
  return copy as Schema;
}

function rebuild(schema: ZodType, mayStop: boolean): ZodType {
  const given = schema._zod.def as unknown as Definition;
  const changes: Definition = {};
  // An intersection forgives a key that its other side takes, so a side's issues do not yet mean a failure.
  const partOf = (part: ZodType): ZodType =>
    given.type === 'intersection' ? rebuild(part, false) : boundedSchema(part);
  for (const name of PARTS) {
    const part = given[name] as ZodType | ZodType[] | undefined;
    if (part) changes[name] = Array.isArray(part) ? part.map(partOf) : partOf(part);
  }
  // These two are where a schema can refer to itself, so they are followed only when a value gets there.
  if (given.type === 'object') changes.shape = lazyShape(given.shape as Record<PropertyKey, ZodType>);
  if (given.type === 'lazy') {
    changes.getter = () => boundedSchema((given.getter as () => ZodType)());
    changes._cachedInner = undefined;
  }
  const stop = new Stop();
  const members = MEMBERS.filter((name) => given[name]);
  for (const name of members) {
    const member = boundedSchema(given[name] as ZodType);
    changes[name] = mayStop || given.type === 'array' ? stop.member(member) : member;
  }
  if (Object.keys(changes).length === 0) return schema;
  const fields = { ...Object.getOwnPropertyDescriptors(given), ...Object.getOwnPropertyDescriptors(changes) };
  const copy = schema.clone(Object.defineProperties({}, fields) as never);
  if (members.length > 0) copy._zod.run = stop.container(copy._zod.run);
  return copy;
}

function lazyShape(shape: Record<PropertyKey, ZodType>): object {
  const copy = {};
  for (const name of Reflect.ownKeys(shape))
    Object.defineProperty(copy, name, { enumerable: true, get: () => boundedSchema(shape[name] as ZodType) });
  return copy;
}

/** Lets the members of one list or record see how many issues it has. */
class Stop {
  private issues: core.$ZodRawIssue[] = [];
  private isStopped = false;

  container(run: Run): Run {
    return (payload, context) => {
      const { issues, isStopped } = this;
      this.issues = payload.issues;
      this.isStopped = false;
      try {
        return run(payload, context);
      } finally {
        this.issues = issues;
        this.isStopped = isStopped;
      }
    };
  }

  member(schema: ZodType): ZodType {
    const run: Run = (payload, context) => {
      if (this.issues.length < MOST_ISSUES) return schema._zod.run(payload, context);
      // `continue: false` keeps the list's own checks from members that were never parsed.
      if (!this.isStopped)
        this.issues.push({ code: 'custom', message: 'the rest was not checked', input: undefined, continue: false });
      this.isStopped = true;
      return payload;
    };
    return Object.create(schema, { _zod: { value: Object.create(schema._zod, { run: { value: run } }) } });
  }
}
