import { type Command, Option } from 'commander';
import { withExamples } from '../options.js';

export function register(program: Command): void {
  const load = program
    .command('catalog')
    .description("manage the order pipeline's customers and products")
    .command('load')
    .description('add or replace customers and products, all or none')
    .option('--customers <file>', 'CSV or JSON with id, name and tier; - is standard input')
    .option('--products <file>', 'CSV or JSON with id, name and price')
    .addOption(new Option('--sample', 'the sample catalogue').conflicts(['customers', 'products']))
    .option('--encoding <name>', 'for files that are not Unicode or Windows-1252, such as windows-1251')
    .action(async (options) => (await import('../operations/catalog.js')).loadCatalogue(options));
  withExamples(
    load,
    'vetro catalog load --sample',
    'vetro catalog load --customers customers.csv --products products.json',
  );
}
