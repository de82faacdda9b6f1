import type { Command } from 'commander';
import { withExamples, withFlowOption } from '../options.js';

export function register(program: Command): void {
  const command = program
    .command('status')
    .description("show each stage's workers, backlog, rate and failures")
    .option('--json', 'print JSON')
    .action(async (options) => (await import('../operations/status.js')).showStatus(options));
  withExamples(withFlowOption(command), 'vetro status', 'vetro status --flow flow.ts --json');
}
