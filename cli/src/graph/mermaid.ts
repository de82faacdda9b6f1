import { type BrokerSource, brokerSourcesOf, type Executor, type FlowDefinition, queueNames } from '@vetro/core';
import { bindingFilter, destinationNotes, destinationPlace, placeLabel, sourceNotes } from '@vetro/runtime';
import { entrancesOf, keyNames, ownOutputsOf, stageTitle } from './picture.js';

/** An arrow that has yet to be given its head. */
interface Loose {
  readonly from: string;
  readonly label?: string;
}

/** Names are users' text, and Mermaid reads markup in a label. */
const quoted = (text: string): string =>
  `"${text.replace(/[^\p{L}\p{N} .,:/()=-]/gu, (one) => `#${one.codePointAt(0)};`) || ' '}"`;

/** One flowchart of these flows. A queue, topic or exchange that two of them share is drawn once, and so joins them. */
export function drawMermaid(flows: readonly FlowDefinition[], prefix: string): string {
  const nodes: string[] = [];
  const queues = new Map<string, string>();
  const arrows: string[] = [];
  let count = 0;

  function queueNode(name: string): string {
    if (!queues.has(name)) queues.set(name, `q${queues.size + 1}`);
    return queues.get(name) as string;
  }

  function join(loose: readonly Loose[], to: string): void {
    for (const { from, label } of loose) arrows.push(`  ${from} -->${label ? `|${quoted(label)}|` : ''} ${to}`);
  }

  function drawSteps(steps: readonly Executor[], flow: FlowDefinition, entering: Loose[]): Loose[] {
    return steps.reduce((loose, step): Loose[] => {
      const id = `n${++count}`;
      const branches = Object.entries(step.pattern?.branches ?? {});
      nodes.push(`    ${id}${branches.length > 1 ? `{${quoted(step.name)}}` : `[${quoted(step.name)}]`}`);
      join(loose, id);
      for (const to of ownOutputsOf(step))
        join(
          [{ from: id, label: destinationNotes(to).join(', ') }],
          queueNode(destinationPlace(to, prefix, flow.name)),
        );
      if (branches.length === 0) return [{ from: id, label: keyNames(step.gives) }];
      return branches.flatMap(([label, inner]) => drawSteps(inner, flow, [{ from: id, label }]));
    }, entering);
  }

  /** Returns the nodes that the flow reads. */
  function drawSource(source: BrokerSource): string[] {
    const { broker } = source;
    if (source.kind === 'topic') {
      const kind = source.topics instanceof RegExp ? 'topics' : 'topic';
      return [source.topics].flat().map((topic) => queueNode(placeLabel(kind, String(topic), broker)));
    }
    const queue = queueNode(placeLabel('queue', source.queue, broker));
    for (const binding of source.bind ?? [])
      join(
        [{ from: queueNode(placeLabel('exchange', binding.exchange, broker)), label: bindingFilter(binding) }],
        queue,
      );
    return [queue];
  }

  for (const flow of flows) {
    const names = queueNames(prefix + flow.name);
    for (const entrance of entrancesOf(flow)) {
      nodes.push(`  n${++count}([${quoted(entrance)}])`);
      join([{ from: `n${count}` }], queueNode(names.incoming));
    }
    let loose: Loose[] = [{ from: queueNode(names.incoming), label: flow.options.input.name }];
    for (const source of brokerSourcesOf(flow)) {
      const label = [flow.options.input.name, ...sourceNotes(source)].join(', ');
      loose.push(...drawSource(source).map((from) => ({ from, label })));
    }
    for (const stage of flow.stages) {
      nodes.push(`  subgraph s${++count}[${quoted(stageTitle(stage, flow))}]`);
      loose = drawSteps(stage.steps, flow, loose);
      nodes.push('  end');
    }
    const failing = `n${++count}`;
    nodes.push(`  ${failing}([${quoted(`any stage of ${flow.name}`)}])`);
    arrows.push(`  ${failing} -.-> ${queueNode(names.rejected)}`, `  ${failing} -.-> ${queueNode(names.dead)}`);
  }
  const queueNodes = [...queues].map(([name, id]) => `  ${id}[(${quoted(name)})]`);
  return ['flowchart TD', ...queueNodes, ...nodes, ...new Set(arrows)].join('\n');
}
