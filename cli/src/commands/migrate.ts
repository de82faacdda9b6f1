import type { Command } from 'commander';
import { withExamples, withFlowOption } from '../options.js';

export function register(program: Command): void {
  const command = program
    .command('migrate')
    .description('create or update the tables, for workers that run with VETRO_SCHEMA=verify')
    .action(async (options) => (await import('../operations/migrate.js')).migrateFlows(options));
  withExamples(withFlowOption(command), 'DATABASE_URL=postgres://owner@localhost/shop vetro migrate');
}
