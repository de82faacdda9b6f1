import { z } from 'zod';
import { type BrokerSource, isBrokerSource } from '../endpoints/sources.js';
import type { Key } from '../message/key.js';
import type { MessageView } from '../message/message.js';
import type { Origin } from '../message/origin.js';
import { checkOptions, NEEDED, OPTIONAL, only } from '../option-rules.js';
import { type CallOptions, callFlow } from '../run/call.js';
import type { Migration } from '../sql.js';
import type { Executor } from './executor.js';
import type { After, GivesOf, Ready } from './flow-types.js';
import { checkName } from './names.js';
import type { Source } from './source.js';
import { cutStage, type Stage, type StageOptions } from './stage.js';

type Identifier = string | number | null | undefined;

/** What enters a flow, how its messages are told apart, and what answers a caller. */
export interface FlowOptions<Name extends string = string, Value = unknown, Input = Value> {
  /** Each incoming body is checked by this key's schema and stored under it. */
  readonly input: Key<Name, Value, Input>;
  /** The key whose value answers a caller who waits. */
  readonly output?: Key;
  /** The message's own id. It is also tried on a body that fails the schema, to file the rejection under. */
  id?(input: Value, origin: Origin): Identifier;
  /** Messages with one partition key run in order within a worker. A Kafka record's key unless set, or else the id. */
  partitionBy?(input: Value, origin: Origin): Identifier;
  /** The part of the input that tells a repeat from another request under the same id. All of it unless set. */
  fingerprint?(input: Value): unknown;
  /** Asked after each executor that ran. True ends the whole flow, with success. */
  shouldStop?(message: MessageView<Name>): boolean;
  /** Travels with each message, for operators. */
  readonly version?: string;
  /** Messages with one partition key take effect in order across workers, retries and restarts. */
  readonly ordered?: boolean;
  readonly migrations?: readonly Migration[];
  /** Stages that were removed on purpose, so that start-up does not take a new stage for one of them renamed. */
  readonly removedStages?: readonly string[];
  readonly sources?: readonly (Source | BrokerSource)[];
  /** HTTP routes of its own, which the gateway serves beside `/api/<flow>`. */
  readonly routes?: readonly HttpRoute[];
}

/** A method and path that start a flow. */
export interface HttpRoute {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** Such as `/authors/:name`. */
  readonly path: string;
  /** The status of a success; 200 unless set. */
  readonly status?: number;
  /** The status for each rejection code; 422 unless set. */
  readonly rejections?: Readonly<Record<string, number>>;
  /** Makes the flow's input. Unless set, it is the query, the body's fields and the path parameters, merged. */
  input?(request: HttpRouteRequest): unknown;
}

/** The request that a route makes its input from. */
export interface HttpRouteRequest {
  readonly params: Readonly<Record<string, string>>;
  readonly query: Readonly<Record<string, string | string[]>>;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: unknown;
}

/** A flow as data. */
export interface FlowDefinition {
  readonly name: string;
  readonly options: FlowOptions;
  readonly stages: readonly Stage[];
  /** Where `afterwards` stands: the number of stages before it, and the keys that pass it. */
  readonly afterwards?: { readonly from: number; readonly keep: readonly Key[] };
}

/** Any flow, whatever its types. */
export interface AnyFlow {
  readonly kind: 'flow';
  /** @internal */
  readonly definition: FlowDefinition;
}

/** `Have` are the names of the keys given so far, and `Result` those that a caller gets back. */
export interface Flow<Input = unknown, Have extends string = string, Result extends string = Have> extends AnyFlow {
  /** Runs the stages here and now, up to `afterwards`, and returns the message. A failure is thrown. */
  (input: Input, options?: CallOptions): Promise<MessageView<Result>>;

  /** Adds a stage, with options before its steps if it has any. */
  stage<Steps extends readonly [optionsOrStep: StageOptions | Executor, ...Executor[]] | readonly Executor[]>(
    this: Ready<Steps, Have>,
    name: string,
    ...steps: Steps
  ): Flow<Input, After<Steps, Have>, Result | GivesOf<Steps[number]>>;

  /**
   * The stages added from here on run after the caller has its answer, and not for a duplicate.
   * They get only the keys listed.
   */
  afterwards<Kept extends Have>(keep: readonly Key<Kept>[]): Flow<Input, Kept, Result>;
}

const { call, flag, textOrEmpty } = OPTIONAL;
const status = z.number('must be a number');

const MIGRATION = only<Migration>({
  version: OPTIONAL.whole(0).nonoptional('must be set'),
  name: NEEDED.text,
  sql: textOrEmpty.nonoptional('must be set'),
  breaking: flag,
});

const ROUTE = only<HttpRoute>({
  method: OPTIONAL.oneOf('GET', 'POST', 'PUT', 'PATCH', 'DELETE').nonoptional('must be set'),
  path: NEEDED.text,
  status: status.optional(),
  rejections: z.record(z.string(), status, 'must be an object').optional(),
  input: call,
});

const SOURCE = z.custom(
  (value) => isBrokerSource(value) || typeof Object(value).run === 'function',
  'must be a source',
);

const OPTIONS = only<FlowOptions>({
  input: NEEDED.key,
  output: OPTIONAL.key,
  id: call,
  partitionBy: call,
  fingerprint: call,
  shouldStop: call,
  version: textOrEmpty,
  ordered: flag,
  removedStages: OPTIONAL.names,
  migrations: NEEDED.listOf(MIGRATION).optional(),
  sources: NEEDED.listOf(SOURCE).optional(),
  routes: NEEDED.listOf(ROUTE).optional(),
});

const KEPT_KEYS = only({ keep: NEEDED.listOf(NEEDED.naming('name', 'a key')) });

/**
 * Starts a flow, whose queues are named `<name>.incoming` and so on.
 *
 * @example
 * export default flow('billing', { input: NET }).stage('transform', addTax).stage('operate', charge);
 */
export function flow<Name extends string, Value, Input>(
  name: string,
  options: FlowOptions<Name, Value, Input>,
): Flow<Input, Name> {
  checkName('A flow', name);
  checkOptions(`Flow '${name}'`, OPTIONS, options);
  return flowOf({ name, options: options as FlowOptions, stages: [] }) as Flow<Input, Name>;
}

export function flowOf(definition: FlowDefinition): Flow {
  const call = (input: unknown, options?: CallOptions): Promise<MessageView> => callFlow(definition, input, options);
  return Object.assign(call, {
    kind: 'flow',
    definition,
    stage(name: string, ...rest: (Executor | StageOptions)[]): Flow {
      checkName('A stage', name);
      const options =
        rest[0] && typeof rest[0] === 'object' && !('execute' in rest[0]) ? (rest.shift() as StageOptions) : {};
      return flowOf({ ...definition, stages: [...definition.stages, ...cutStage(name, rest as Executor[], options)] });
    },
    afterwards(keep: readonly Key[]): Flow {
      checkOptions('afterwards', KEPT_KEYS, { keep });
      return flowOf({ ...definition, afterwards: { from: definition.stages.length, keep } });
    },
  }) as Flow;
}

export function isFlow(value: unknown): value is AnyFlow {
  return typeof value === 'function' && 'definition' in value;
}
