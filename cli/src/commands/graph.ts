import { type Command, Option } from 'commander';
import { type FlowChoice, withExamples, withFlowOption } from '../options.js';
import { print, printJson } from '../terminal.js';

async function graph(options: FlowChoice & { readonly format: 'text' | 'mermaid' | 'asyncapi' }): Promise<void> {
  const flows = await (await import('../flows/choose.js')).chosenFlows(options);
  const { VETRO_PREFIX: prefix } = (await import('@vetro/runtime')).readSettings(process.env);
  if (options.format === 'mermaid') return print((await import('../graph/mermaid.js')).drawMermaid(flows, prefix));
  if (options.format === 'asyncapi')
    return printJson((await import('../graph/asyncapi.js')).asyncApiOf(flows, prefix, process.env));
  const { drawText } = await import('../graph/text.js');
  return print(flows.map((flow) => drawText(flow, prefix)).join('\n\n'));
}

export function register(program: Command): void {
  const command = withFlowOption(program.command('graph').description('draw a flow, or describe its queues'))
    .addOption(new Option('--format <name>', 'what to print').choices(['text', 'mermaid', 'asyncapi']).default('text'))
    .action(graph);
  withExamples(
    command,
    'vetro graph --flow flow.ts',
    'vetro graph --format mermaid > orders.mmd',
    'vetro graph --format asyncapi > asyncapi.json',
  );
}
