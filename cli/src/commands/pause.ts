import type { Command } from 'commander';
import { withExamples, withFlowOption } from '../options.js';

const pauses = () => import('../operations/pause.js');

export function register(program: Command): void {
  const pause = program
    .command('pause')
    .description('make every worker of a stage stop taking messages, also after a restart')
    .argument('<stage>', 'as vetro status names it')
    .option('--reason <text>', 'shown in the status and the console', 'Paused from the command line')
    .action(async (stage, options) => (await pauses()).pause(stage, options));
  withExamples(withFlowOption(pause), 'vetro pause operate --reason "database upgrade"');

  const resume = program
    .command('resume')
    .description('let a paused stage go on')
    .argument('<stage>', 'as vetro status names it')
    .action(async (stage, options) => (await pauses()).resume(stage, options));
  withExamples(withFlowOption(resume), 'vetro resume operate');
}
