import {
  type Broker,
  type Dependency,
  type Destination,
  type Executor,
  type FlowDefinition,
  type Format,
  isKey,
  type Key,
} from '@vetro/core';
import { orderPipeline } from '../../order-pipeline.js';
import { type Exports, exportedValues } from '../import-source.js';
import { exportedFlows } from '../source-flows.js';
import { DESTINATION_FIELDS } from './endpoint-shape.js';

const ORDERS = orderPipeline.definition;

const isExecutor = (value: unknown): value is Executor =>
  typeof value === 'object' && typeof (value as Executor | null)?.execute === 'function';

const isDependency = (value: unknown): value is Dependency => typeof Object(value).start === 'function';

const isFormat = (value: unknown): value is Format =>
  typeof Object(value).name === 'string' &&
  ['decode', 'encode'].some((way) => typeof Object(value)[way] === 'function');

/** A destination has no mark of its own, so it is known by having no other fields. */
const isDestination = (value: unknown): value is Destination =>
  typeof value === 'object' &&
  typeof Object(value).name === 'string' &&
  !isKey(value) &&
  Object.keys(Object(value)).every((field) => field in DESTINATION_FIELDS || /^(keyF|f)ormat$/.test(field));

/** An instance of a class of executors. One whose constructor needs arguments must be exported as an instance. */
function instanceOf(value: unknown): unknown {
  const isClass = typeof value === 'function' && isExecutor(value.prototype) && value.length === 0;
  return isClass ? new (value as new () => Executor)() : value;
}

/** What a flow file can name of its module. All but a format go by their own name, and by the name of their export. */
export class Parts {
  /** The module's flow whose options the file takes on: the one named by the file's id, or else the first. */
  readonly base: FlowDefinition | undefined;
  readonly keys = new Map<string, Key>();
  readonly brokers = new Map<string, Broker>();
  readonly destinations = new Map<string, Destination>();
  readonly formats = new Map<string, Format>();
  /** Every dependency, since a registry has no mark of its own. */
  readonly registries = new Map<string, Dependency>();
  private readonly executors = new Map<string, Set<Executor>>();

  constructor(exports: Exports | undefined, id: string | undefined) {
    const flows = exportedFlows(exports ?? {}).map(({ definition }) => definition);
    this.base = flows.find(({ name }) => name === id) ?? flows[0];
    const values = exportedValues(exports ?? {});
    const made = new Map<unknown, unknown>();
    for (const [name, value] of values) {
      if (!made.has(value)) made.set(value, instanceOf(value));
      const part = made.get(value);
      if (isKey(part)) this.keys.set(name, part).set(part.name, part);
      if (Object(part).kind === 'broker')
        this.brokers.set(name, part as Broker).set((part as Broker).name, part as Broker);
      if (isDestination(part)) this.destinations.set(name, part).set(part.name, part);
      if (isDependency(part)) this.registries.set(name, part).set(part.name, part);
      if (isFormat(part)) this.formats.set(name, part);
      if (isExecutor(part)) this.add(part, part.name, ...(name === 'default' ? [] : [name]));
    }
    const exported = new Set(this.executors.keys());
    for (const { options, stages } of flows) {
      this.keys.set(options.input.name, options.input);
      for (const step of stages.flatMap(({ steps }) => steps).filter(isExecutor))
        if (!exported.has(step.name)) this.add(step, step.name);
    }
    if (this.base) return;
    for (const step of ORDERS.stages.flatMap(({ steps }) => steps))
      if (!exported.has(step.name)) this.add(step, step.name);
  }

  get executorNames(): string[] {
    return [...this.executors.keys()];
  }

  get allExecutors(): Executor[] {
    return [...this.executors.values()].flatMap((named) => [...named]);
  }

  /** More than one where the name is ambiguous. */
  executorsNamed(name: string): Executor[] {
    return [...(this.executors.get(name) ?? this.executors.get(lastPart(name)) ?? [])];
  }

  private add(step: Executor, ...names: string[]): void {
    for (const name of names) this.executors.set(name, (this.executors.get(name) ?? new Set<Executor>()).add(step));
    for (const key of [...(step.needs ?? []), ...(step.gives ?? [])])
      if (!this.keys.has(key.name)) this.keys.set(key.name, key);
  }
}

export const lastPart = (name: string): string => name.slice(name.lastIndexOf('.') + 1);

/** The stage of the order pipeline that runs this executor. */
export function orderStageOf(step: Executor) {
  return ORDERS.stages.find(({ steps }) => steps.includes(step));
}
