import type { FlowDefinition, Log } from '@vetro/core';
import type { Connections, FlowWorker, StagePlan, Tuning } from '@vetro/runtime';
import type { Database } from '@vetro/store';

/** What the console needs to answer for one flow. */
export interface FlowScope {
  readonly flow: FlowDefinition;
  /** The prefix and the flow's name. */
  readonly stem: string;
  readonly plans: readonly StagePlan[];
  readonly worker: FlowWorker;
  readonly connections: Connections;
  readonly database: Database;
  readonly tuning: Tuning;
  readonly log: Log;
  readonly traceUrl: string | undefined;
}

/** The flow as one request sees it. */
export interface RequestScope extends FlowScope {
  /** The caller's address. */
  readonly actor: string;
}
