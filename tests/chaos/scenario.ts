import type { Heard, Sent } from './broker.js';
import type { Database } from './database.js';
import type { Dice } from './dice.js';
import type { Retry } from './fleet.js';
import type { Timeline } from './timeline.js';
import type { Violations } from './violations.js';

/** How a flow is deployed. The faults choose their targets from this. */
export interface Layout {
  /** The flow's name, which begins the name of each of its queues. */
  readonly flow: string;
  /** The arguments that select the flow on a `vetro` command line. */
  readonly flowArgs: readonly string[];
  /** The stages of each kind of worker process. The first placement reads the input queue. */
  readonly placements: readonly (readonly string[])[];
  /** The stages that get every message through a queue, and never in memory from the stage before. */
  readonly queuedStages: readonly string[];
  /** The destinations that the flow publishes to, without `rejected` and `dead`. */
  readonly outputs: readonly string[];
}

export const queueName = ({ flow }: Layout, name: string): string => `${flow}.${name}`;

export const innerQueues = (layout: Layout): string[] =>
  layout.queuedStages.map((stage) => queueName(layout, `stage.${stage}`));

/** What the harness saw of a run, whatever the flow. */
export interface Observations {
  /** The messages on the public queues, in order. The queue names do not include the flow's name. */
  readonly heard: readonly Heard[];
  readonly retries: readonly Retry[];
  readonly timeline: Timeline;
  readonly sentAtMs?: Scenario['sentAtMs'];
  /** How often the harness itself sent each id again, for want of a confirmation. */
  readonly resent?: ReadonlyMap<string, number>;
}

export interface Assessment {
  /** Figures for the report, such as how many messages of each kind were sent. */
  readonly counts: Readonly<Record<string, number>>;
  readonly violations: Violations;
}

/** All that is particular to one flow: its deployment, its traffic and its checks. The harness supplies the rest. */
export interface Scenario {
  readonly layout: Layout;
  /** How many distinct messages `generate` has made. */
  readonly generated: number;
  /** When each message was generated, by id. It is needed if a stage that stores nothing publishes or calls out. */
  readonly sentAtMs?: ReadonlyMap<string, number> | undefined;
  /** The flow's own settings. */
  readonly workerEnv: Readonly<Record<string, string>>;
  /** Makes this many new messages, and mixes repeats and bad messages in with them. */
  generate(count: number): Sent[];
  /** Returns a test of whether the messages generated up to now have left every inner queue. */
  caughtUpTest(): () => Promise<boolean>;
  /** Whether the work that follows the last message, such as completing its group, is done too. */
  isFinished(): Promise<boolean>;
  /** Tables whose row counts grow for as long as the fleet makes progress. */
  readonly progressTables: readonly string[];
  /** Reads the flow's tables and checks the outcome. The fleet has stopped by then. */
  assess(observations: Observations): Promise<Assessment>;
}

export interface ScenarioContext {
  readonly seed: number;
  readonly dice: Dice;
  /** A temporary folder, which is removed after the run. */
  readonly folder: string;
  readonly database: Database;
  /** Runs the built `vetro` command in `folder`, with the workers' settings. It rejects if the command fails. */
  vetro(...args: string[]): Promise<void>;
  /** Registers something to undo when the run ends. */
  defer(undo: () => unknown): void;
}
