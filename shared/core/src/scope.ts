import type { Clock } from './clock.js';
import type { Dependency } from './dependency.js';
import type { Log } from './log.js';

/** What all code that runs inside a stage is given. */
export interface Scope {
  /** The flow's name with the deployment's prefix: the stem of its queues, and its name in the store. */
  readonly flow: string;
  readonly stage: string;
  /** @internal The name that the stage's stored state is kept under, if it has been renamed. */
  readonly formerName?: string | undefined;
  readonly clock: Clock;
  readonly log: Log;
  readonly telemetry: Telemetry;
  use<Value>(dependency: Dependency<Value>): Value;
}

/** Adds to the current trace and to the stage's metrics. It costs nothing while they are off. */
export interface Telemetry {
  /** Adds to the stage's counter of this event. The name and the label must come from a small, fixed set. */
  count(event: string, amount?: number, label?: string): void;
  /** Has `/metrics` call `read` for the stage's gauge of this name and label. A later call replaces an earlier one. */
  gauge(name: string, read: () => number | Promise<number>, label?: string): void;
  /** Sets an attribute on the current span. */
  tag(name: string, value: string | number | boolean): void;
  /** Runs the work in a span of its own, handing it the headers that continue the trace elsewhere. */
  span<Result>(
    name: string,
    work: (traceHeaders: Readonly<Record<string, string>>) => Promise<Result>,
  ): Promise<Result>;
}

/** The name under which a stage keeps its inbox rows, claims and groups. */
export const storedNameOf = ({ stage, formerName }: Pick<Scope, 'stage' | 'formerName'>): string => formerName ?? stage;

export const noTelemetry: Telemetry = { count() {}, gauge() {}, tag() {}, span: (_name, work) => work({}) };
