import { type Command, Option } from 'commander';
import { type FlowChoice, nameList, withExamples, withFlowOption } from '../options.js';

export interface RunOptions extends FlowChoice {
  readonly stages?: string[];
  readonly sample?: boolean;
  readonly watch: boolean;
  readonly drain?: string[];
  readonly dryRun?: string;
  readonly allowCalls?: string[];
  readonly json?: boolean;
}

async function run(options: RunOptions, command: Command): Promise<void> {
  if (options.dryRun !== undefined) return (await import('../dry-run/dry-run.js')).dryRun(options.dryRun, options);
  if (options.json || options.allowCalls) command.error('error: --json and --allow-calls go with --dry-run');
  return (await import('../run/run-flows.js')).runFlows(options);
}

export function register(program: Command): void {
  const dryRun = new Option('--dry-run <file>', "show what each stage would do with a file's messages (- is stdin)");
  const command = withFlowOption(program.command('run').description('run stages, the gateway and the console'))
    .option('--stages <a,b>', 'only these stages; gateway and console are named like stages (default: all)', nameList)
    .option('--sample', 'load the sample catalogue if the catalogue is empty')
    .option('--no-watch', 'reload flow files on SIGHUP only, not when they change')
    .option('--drain <old[=new]>', "empty a removed stage's queue: into the failures, or into the stage new", nameList)
    .addOption(dryRun.conflicts(['stages', 'drain']))
    .option('--allow-calls <hosts>', 'in a dry run, let executors connect to these hosts, or to all', nameList)
    .option('--json', 'in a dry run, print a line of JSON for each message')
    .action(run);
  withExamples(
    command,
    'vetro run --sample',
    'vetro run --flow flow.ts',
    'vetro run --stages enrich,transform',
    'vetro run --flow flow.ts --dry-run messages.jsonl',
  );
}
