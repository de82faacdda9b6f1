import { type Command, InvalidArgumentError, Option } from 'commander';
import { aboveZero, repeated, withExamples, withFlowOption } from '../options.js';

const reading = () => import('../operations/read-failures.js');
const closing = () => import('../operations/close-failures.js');

function refs(value: string, earlier?: string[]): string[] {
  if (!/^[1-9]\d{0,17}$/.test(value)) throw new InvalidArgumentError('A ref is a number from `vetro failures list`.');
  return repeated(value, earlier);
}

export function register(program: Command): void {
  const failures = program.command('failures').description('browse, replay and discard rejections and dead letters');
  const subcommand = (name: string, description: string, argument = '[ids...]'): Command =>
    withFlowOption(
      failures
        .command(name)
        .description(description)
        .argument(argument, 'by message id')
        .option('--ref <number>', 'one failure, where a message id has several', refs)
        .option('--stage <name>', 'only those of this stage')
        .option('--code <code>', 'only those with this code, such as unknown_customer')
        .addOption(new Option('--kind <kind>', 'only rejections or only dead letters').choices(['rejected', 'dead'])),
    ).option('--json', 'print JSON');

  const list = subcommand('list', 'list open failures, newest first')
    .option('--all', 'also those that were replayed, discarded or resolved')
    .option('--limit <count>', 'the most to list', aboveZero, 100)
    .action(async (ids, options) => (await reading()).list(ids, options));
  withExamples(list, 'vetro failures list', 'vetro failures list --stage enrich --kind rejected --json');

  const show = subcommand('show', 'show a failure with the body that came in', '[id]')
    .addOption(new Option('--raw', 'print only the original bytes').conflicts('json'))
    .action(async (id, options) => (await reading()).show(id ? [id] : [], options));
  withExamples(show, 'vetro failures show o-17', 'vetro failures show --ref 42 --raw > order.json');

  const replay = subcommand('replay', 'send failures again: a dead letter to its stage, a rejection to the first stage')
    .option('--all', 'every open failure')
    .option('--body <file>', 'a corrected JSON body for one failure; - is standard input')
    .action(async (ids, options) => (await closing()).replay(ids, options));
  withExamples(replay, 'vetro failures replay --code unknown_customer', 'vetro failures replay o-17 --body order.json');

  const discard = subcommand('discard', 'close failures without sending them again')
    .option('--all', 'every open failure')
    .action(async (ids, options) => (await closing()).discard(ids, options));
  withExamples(discard, 'vetro failures discard o-17 o-18', 'vetro failures discard --all');

  const deadLetter = withFlowOption(
    failures
      .command('dead-letter')
      .description('give up on a message that keeps meeting an outage, and store it as a dead letter')
      .argument('<id>', 'a message that `vetro status` lists as stuck'),
  ).action(async (id, options) => (await import('../operations/dead-letter.js')).deadLetter(id, options));
  withExamples(deadLetter, 'vetro failures dead-letter o-17');
}
