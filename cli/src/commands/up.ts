import { type Command, InvalidArgumentError } from 'commander';
import { withExamples, withFlowOption } from '../options.js';

const MOST_COPIES = 64;

function scale(text: string, earlier: ReadonlyMap<string, number> = new Map()): Map<string, number> {
  const copies = new Map(earlier);
  for (const part of text.split(',')) {
    const [, stage, count] = /^([^=]+)=(\d+)$/.exec(part.trim()) ?? [];
    if (!stage || Number(count) > MOST_COPIES)
      throw new InvalidArgumentError(`It takes a stage and a count from 0 to ${MOST_COPIES}, such as enrich=3.`);
    copies.set(stage, Number(count));
  }
  return copies;
}

export function register(program: Command): void {
  const command = program
    .command('up')
    .description('run one process per stage on this machine; needs VETRO_BROKER_URL and DATABASE_URL')
    .option('--scale <stage=count>', 'how many processes a stage gets (default: 1); may be repeated', scale)
    .action(async (options) => (await import('../up/fleet.js')).runFleet(options));
  withExamples(withFlowOption(command), 'vetro up', 'vetro up --scale enrich=3 --scale operate=2');
}
