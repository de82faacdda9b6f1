import { type Command, Option } from 'commander';
import { withExamples, withFlowOption } from '../options.js';

export function register(program: Command): void {
  const command = program
    .command('publish')
    .description("send a file's orders, or any flow's messages, to the flow's entrance")
    .argument('<file>', 'JSON, JSON Lines, CSV or XML; - is standard input')
    .option('--dry-run', 'print them as JSON Lines instead; needs no service')
    .option('--encoding <name>', 'for a file that is not Unicode or Windows-1252, such as windows-1251')
    .addOption(
      new Option('--format <kind>', 'where name and content do not tell').choices(['json', 'jsonl', 'csv', 'xml']),
    )
    .action(async (file, options) => (await import('../operations/publish.js')).publish(file, options));
  withExamples(
    withFlowOption(command),
    'vetro publish orders.csv',
    'vetro publish orders.xml --dry-run',
    'cat readings.jsonl | vetro publish - --flow flow.ts',
  );
}
