import type { Command } from 'commander';
import { aboveZero, withExamples, withFlowOption } from '../options.js';

const operations = () => import('../operations/groups.js');

export function register(program: Command): void {
  const groups = program.command('groups').description("look at an aggregator's open groups, or end them");
  const subcommand = (name: string, description: string): Command =>
    withFlowOption(groups.command(name).description(description))
      .option('--stage <name>', 'which aggregator, where the flow has several')
      .option('--json', 'print JSON');

  const list = subcommand('list', 'list open groups, in the order of their keys')
    .option('--limit <count>', 'at most this many for each aggregator (default: all)', aboveZero)
    .option('--after <key>', 'only those whose keys come after this one')
    .action(async (options) => (await operations()).list(options));
  withExamples(list, 'vetro groups list --limit 20');

  const stats = subcommand('stats', 'count messages and groups, and what completed them').action(async (options) =>
    (await operations()).statistics(options),
  );
  withExamples(stats, 'vetro groups stats --json');

  for (const [name, description] of [
    ['complete', 'send groups on as they are'],
    ['discard', 'drop groups and all that they hold, for good'],
  ] as const) {
    const end = subcommand(name, description)
      .argument('[keys...]', 'correlation keys')
      .option('--all', 'every open group')
      .action(async (keys, options) => (await operations()).end(name, keys, options));
    withExamples(end, `vetro groups ${name} c-1`, `vetro groups ${name} --all`);
  }
}
