import { type Command, InvalidArgumentError, Option } from 'commander';
import { withExamples } from '../options.js';
import { type FlowChoice, withFlowOption } from '../session.js';

export interface RunOptions extends FlowChoice {
  readonly stages?: string[];
  readonly sample?: boolean;
}

/** Parses `a,b`, and adds to what an earlier use of the option gave. */
export function nameList(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.includes('')) throw new InvalidArgumentError('It takes names with commas between them.');
  return [...new Set([...earlier, ...names])];
}

export function register(program: Command): void {
  const command = withFlowOption(program.command('run').description('run stages, the gateway and the console'))
    .option('--stages <a,b>', 'only these stages; gateway and console are named like stages (default: all)', nameList)
    .addOption(new Option('--sample', 'load the sample catalogue if the catalogue is empty'))
    .action(async (options: RunOptions) => (await import('../flows/run-flows.js')).runFlows(options));
  withExamples(command, 'vetro run --sample', 'vetro run --flow flow.ts', 'vetro run --stages enrich,transform');
}
