import { type Command, InvalidArgumentError } from 'commander';

/** Adds examples to a command's help, and so to its page in the docs. */
export function withExamples(command: Command, ...lines: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`);
}

/** Parses an option that may be given several times. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Parses an option that is a count. */
export function aboveZero(value: string): number {
  if (!/^[1-9]\d{0,8}$/.test(value)) throw new InvalidArgumentError('It must be a whole number above zero.');
  return Number(value);
}

/** Parses `a,b`, and adds to what an earlier use of the option gave. */
export function nameList(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.includes('')) throw new InvalidArgumentError('It takes names with commas between them.');
  return [...new Set([...earlier, ...names])];
}

/** What `withFlowOption` parses. */
export interface FlowChoice {
  readonly flow?: readonly string[] | undefined;
  readonly flowName?: string | undefined;
}

export function withFlowOption(command: Command): Command {
  return command
    .option('--flow <file>', 'a flow file: TypeScript, JavaScript, XML or YAML (default: the order pipeline)', repeated)
    .option('--flow-name <name>', 'which flow, where there are several');
}
