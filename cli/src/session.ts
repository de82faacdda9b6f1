import type { FlowDefinition, Log } from '@vetro/core';
import type { Connections, RuntimeSettings, Tuning } from '@vetro/runtime';
import type { Command } from 'commander';
import { commandLog } from './command-log.js';
import { repeated } from './options.js';

/** What `withFlowOption` parses. */
export interface FlowChoice {
  readonly flow?: readonly string[] | undefined;
  readonly flowName?: string | undefined;
}

/** What a command knows before it reaches any server. */
export interface Setup {
  readonly flow: FlowDefinition;
  /** The prefix and the flow's name, under which the store keeps its rows. */
  readonly stem: string;
  readonly settings: RuntimeSettings;
  readonly tuning: Tuning;
  readonly log: Log;
}

export interface Session extends Setup {
  readonly connections: Connections;
}

export function withFlowOption(command: Command): Command {
  return command
    .option('--flow <file>', 'a flow file: TypeScript, JavaScript, XML or YAML (default: the order pipeline)', repeated)
    .option('--flow-name <name>', 'which flow, where there are several');
}

/** The flows of the files given, or only the one named. */
export async function chosenFlows({ flow: files = [], flowName }: FlowChoice): Promise<FlowDefinition[]> {
  const [{ UsageError }, { loadFlows }] = await Promise.all([import('@vetro/core'), import('./flows/load.js')]);
  const flows = (await loadFlows(files)).map(({ definition }) => definition);
  const chosen = flows.filter(({ name }) => name === (flowName ?? name));
  if (chosen.length > 0) return chosen;
  throw new UsageError(`--flow-name: there is no flow '${flowName}'; choose from ${namesOf(flows)}`);
}

const namesOf = (flows: readonly FlowDefinition[]): string => flows.map(({ name }) => name).join(', ');

/** Loads and checks the one flow that is meant, and the settings. */
export async function readSetup(choice: FlowChoice): Promise<Setup> {
  const [{ UsageError }, runtime] = await Promise.all([import('@vetro/core'), import('@vetro/runtime')]);
  const flows = await chosenFlows(choice);
  if (flows.length > 1) throw new UsageError(`--flow-name: say which flow is meant: ${namesOf(flows)}`);
  const flow = flows[0] as FlowDefinition;
  runtime.checkFlow(flow);
  const settings = runtime.readSettings(process.env);
  const tuning = runtime.tuningOf(settings);
  // What goes wrong ends the command and is printed then, so logs are for those who ask.
  const log = commandLog(/^(debug|trace)$/.test(settings.LOG_LEVEL) ? settings.LOG_LEVEL : 'silent');
  return { flow, stem: tuning.prefix + flow.name, settings, tuning, log };
}

/** Runs `work` with the store open and its tables ready. A server that is down ends it at once, by name. */
export async function withSession<Result>(
  choice: FlowChoice | Setup,
  work: (session: Session) => Promise<Result>,
): Promise<Result> {
  const setup = 'settings' in choice ? choice : await readSetup(choice);
  const { flow, settings, log } = setup;
  const { openConnections, prepareSchema } = await import('@vetro/runtime');
  const connections = await openConnections(settings, log, 'command');
  try {
    await prepareSchema(connections.database, flow, settings.VETRO_SCHEMA, log);
    return await work({ ...setup, connections });
  } finally {
    await connections.close();
  }
}
