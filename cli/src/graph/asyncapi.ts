import { type FlowDefinition, JSON_TYPE, publicJsonSchema, queueNames } from '@vetro/core';
import { type ZodType, z } from 'zod';
import { outputsOf } from './picture.js';

const Announcement = z.looseObject({ id: z.string(), stage: z.string(), code: z.string(), reason: z.string() });

/** The broker, without credentials or options. */
function serversOf(brokerUrl: string | undefined): object {
  const [, protocol, hosts] = /^(\w+):\/\/(?:.*@)?([^/?#]+)/.exec(brokerUrl ?? '') ?? [];
  return hosts ? { servers: { broker: { host: hosts.split(',')[0], protocol } } } : {};
}

/** An AsyncAPI 3.0 document of the public queues of these flows. */
export function asyncApiOf(flows: readonly FlowDefinition[], prefix: string, brokerUrl?: string): object {
  const channels: Record<string, object> = {};
  const operations: Record<string, object> = {};
  const messages: Record<string, object> = {};
  const schemas: Record<string, unknown> = {};

  function add(
    flow: FlowDefinition,
    action: 'receive' | 'send',
    address: string,
    { summary, schema, contentType = JSON_TYPE }: { summary: string; schema?: ZodType; contentType?: string },
  ): void {
    const id = address.slice(prefix.length);
    const channel = { $ref: `#/channels/${id}` };
    operations[`${flow.name}.${action}.${id}`] = { action, summary, channel };
    // Where one flow feeds another, the receiver's schema is the one that counts.
    if (Object.hasOwn(channels, id) && action === 'send') return;
    const $ref = `#/components/schemas/${id}`;
    const io = action === 'receive' ? 'input' : 'output';
    if (schema) schemas[id] = publicJsonSchema(schema, { at: $ref, io, target: 'draft-7' });
    messages[id] = { name: id, contentType, ...(schema && { payload: { $ref } }) };
    channels[id] = { address, messages: { [id]: { $ref: `#/components/messages/${id}` } } };
  }

  for (const flow of flows) {
    const { incoming, rejected, dead } = queueNames(prefix + flow.name);
    const { input } = flow.options;
    add(flow, 'receive', incoming, { summary: `Starts the flow, as the key ${input.name}.`, schema: input.schema });
    for (const stage of flow.stages) {
      for (const [queue, destination] of outputsOf(stage.steps, flow, prefix))
        add(flow, 'send', queue, { ...destination, summary: `Published by the stage ${stage.name}, at least once.` });
    }
    add(flow, 'send', rejected, { summary: 'A message that was itself at fault.', schema: Announcement });
    add(flow, 'send', dead, { summary: 'A message that failed on every attempt.', schema: Announcement });
  }
  return {
    asyncapi: '3.0.0',
    info: { title: flows.map(({ name }) => name).join(', '), version: flows[0]?.options.version ?? '1' },
    defaultContentType: JSON_TYPE,
    ...serversOf(brokerUrl),
    channels,
    operations,
    components: { messages, schemas },
  };
}
