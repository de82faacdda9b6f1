import { expect, it } from 'vitest';
import { createProgram } from './program.js';

const INTRODUCTION = `# Commands

<!-- Made from the program itself: npx vitest run cli/src/commands-page.test.ts -u -->

Commands take the same settings as workers, from the environment. Standard output holds only the result; problems go to
standard error, and \`LOG_LEVEL=debug\` adds logs and stack traces. Every command works while \`vetro run\` holds the
[data folder](data-folder.md).

| Exit code | Meaning |
|---|---|
| 0 | Done |
| 1 | Failed, wholly or in part: a server is down, a record is unreadable, an id is unknown |
| 2 | Wrong usage, settings or flow |
`;

const leavesOf = (command) => (command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command]);
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());

function helpOf(command) {
  let text = '';
  const writeOut = (part) => {
    text += part;
  };
  command.configureOutput({ writeOut, getOutHelpWidth: () => 110, getOutHasColors: () => false }).outputHelp();
  return text.replace(/^ {2}-h, --help.*\n/m, '').trimEnd();
}

const commands = leavesOf(createProgram());

it('has a current page of commands', async () => {
  const rows = commands.map(
    (one) => `| [\`${pathOf(one)}\`](#${pathOf(one).replaceAll(' ', '-')}) | ${one.description()} |`,
  );
  const sections = commands.map((one) => `## ${pathOf(one)}\n\n\`\`\`text\n${helpOf(one)}\n\`\`\`\n`);
  const page = [INTRODUCTION, '| Command | Does |', '|---|---|', ...rows, '', ...sections].join('\n');
  await expect(page).toMatchFileSnapshot('../../docs/commands.md');
});

it('describes every command and option', () => {
  const silent = commands.flatMap((one) => [
    ...(one.description() ? [] : [pathOf(one)]),
    ...one.options.filter(({ description }) => !description).map(({ flags }) => `${pathOf(one)} ${flags}`),
  ]);
  expect(silent).toEqual([]);
});
