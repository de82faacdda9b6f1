import type { Command } from 'commander';
import { withExamples } from '../options.js';
import { print, safeText } from '../terminal.js';

const shellWord = (text: string): string => (/^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

async function init(folder: string): Promise<void> {
  const files = await (await import('../flows/init/create-project.js')).createProject(folder);
  const next = [`cd ${shellWord(folder)}`, 'npm install', 'npm test', 'npm start'];
  await print(safeText([`Made in ${folder}:`, ...files].join('\n  ')));
  await print(safeText(['\nNext:', ...next].join('\n  ')));
}

export function register(program: Command): void {
  const command = program
    .command('init')
    .description('make a project with a flow, a test and a compose file')
    .argument('<dir>', 'a new or empty folder')
    .action(init);
  withExamples(command, 'vetro init parcels');
}
