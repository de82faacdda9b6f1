import {
  allSteps,
  brokerSourcesOf,
  destinationsOf,
  type FlowDefinition,
  type Format,
  JSON_TYPE,
  publicJsonSchema,
  queueNames,
  queueOf,
} from '@vetro/core';
import { type Environment, formatNotes } from '@vetro/runtime';
import { type ZodType, z } from 'zod';
import { type Channel, destinationEndpoint, type Endpoint, sourceEndpoints } from './asyncapi-endpoints.js';
import { Servers } from './asyncapi-servers.js';

const Announcement = z.looseObject({ id: z.string(), stage: z.string(), code: z.string(), reason: z.string() });

type Action = 'receive' | 'send';

interface Content {
  /** Set where a channel has several kinds of message. */
  readonly label?: string | undefined;
  readonly schema?: ZodType | undefined;
  readonly contentType?: string | undefined;
  readonly format?: Format | undefined;
  readonly keyFormat?: Format | undefined;
}

/** What a flow takes: its input, or each kind of message that a `dispatch` makes of the input. */
function inputsOf({ options: { input }, stages }: FlowDefinition): Content[] {
  const kinds = allSteps(stages.flatMap(({ steps }) => steps))
    .map((step) => step.pattern?.kinds)
    .find((one) => one?.from.name === input.name);
  if (!kinds) return [{ schema: input.schema }];
  return Object.entries(kinds.keys).map(([label, { schema }]) => ({ label, schema }));
}

/** An id that a reference can hold, and that `taken` does not have yet. */
function freeId(wish: string, taken: object): string {
  const base = wish.replace(/[^\w.-]+/g, '_');
  let id = base;
  for (let count = 2; Object.hasOwn(taken, id); count++) id = `${base}-${count}`;
  return id;
}

/** An AsyncAPI 3.0 document of the public queues of these flows, and of the topics and exchanges that they use. */
export function asyncApiOf(flows: readonly FlowDefinition[], prefix: string, env: Environment = {}): object {
  const servers = new Servers(env);
  const channels: Record<string, { messages: Record<string, object>; [field: string]: unknown }> = {};
  const channelIds = new Map<string, string>();
  const operations: Record<string, object> = {};
  const messages: Record<string, object> = {};
  const schemas: Record<string, unknown> = {};

  function addChannel({ name, broker, protocol, ...fields }: Channel): string {
    const identity = `${protocol} ${name}`;
    const id = channelIds.get(identity) ?? freeId(name, channels);
    channelIds.set(identity, id);
    channels[id] = { ...fields, servers: servers.referTo(broker, protocol), messages: channels[id]?.messages ?? {} };
    return id;
  }

  function addMessage(id: string, action: Action, content: Content, bindings?: object): object {
    const { label, schema, format, contentType = format ? format.contentType : JSON_TYPE } = content;
    const $ref = `#/components/schemas/${id}`;
    const io = action === 'receive' ? 'input' : 'output';
    if (schema) schemas[id] = publicJsonSchema(schema, { at: $ref, io, target: 'draft-7' });
    const notes = formatNotes(content).join('; ');
    messages[id] = {
      name: label ?? id,
      contentType: contentType ?? 'application/octet-stream',
      ...(notes && { description: `Format: ${notes}. The payload describes the decoded value.` }),
      ...(schema && { payload: { $ref } }),
      bindings,
    };
    return { $ref: `#/components/messages/${id}` };
  }

  function addQueue(flow: FlowDefinition, action: Action, address: string, summary: string, all: Content[]): void {
    const id = addChannel({ name: address.slice(prefix.length), address });
    const channel = channels[id] as (typeof channels)[string];
    operations[`${flow.name}.${action}.${id}`] = { action, summary, channel: { $ref: `#/channels/${id}` } };
    // Where one flow feeds another, the receiver's schema is the one that counts.
    if (action === 'send' && Object.keys(channel.messages).length > 0) return;
    channel.messages = {};
    for (const content of all) {
      const name = content.label ? freeId(`${id}.${content.label}`, messages) : id;
      channel.messages[name] = addMessage(name, action, content);
    }
  }

  /** Several flows may use one topic, each in its own way, so each operation lists its own messages. */
  function addEndpoint(flow: FlowDefinition, action: Action, at: Endpoint, summary: string, all: Content[]): void {
    const id = addChannel(at.channel);
    const listed = all.map((content) => {
      const name = freeId(content.label ? `${id}.${content.label}` : id, messages);
      Object.assign(channels[id]?.messages ?? {}, { [name]: addMessage(name, action, content, at.messageBindings) });
      return { $ref: `#/channels/${id}/messages/${name}` };
    });
    operations[freeId(`${flow.name}.${action}.${id}`, operations)] = {
      action,
      summary,
      channel: { $ref: `#/channels/${id}` },
      messages: listed,
      bindings: at.operationBindings,
    };
  }

  for (const flow of flows) {
    const stem = prefix + flow.name;
    const { incoming, rejected, dead } = queueNames(stem);
    const starts = `Starts the flow, as the key ${flow.options.input.name}.`;
    const inputs = inputsOf(flow);
    addQueue(flow, 'receive', incoming, starts, inputs);
    for (const source of brokerSourcesOf(flow)) {
      const contents = inputs.map((input) => ({ ...source, ...input }));
      for (const endpoint of sourceEndpoints(source, stem)) addEndpoint(flow, 'receive', endpoint, starts, contents);
    }
    for (const stage of flow.stages) {
      const summary = `Published by the stage ${stage.name}, at least once.`;
      for (const destination of destinationsOf(stage.steps)) {
        const endpoint = destinationEndpoint(destination);
        if (endpoint) addEndpoint(flow, 'send', endpoint, summary, [destination]);
        else addQueue(flow, 'send', queueOf(destination, prefix, flow.name), summary, [destination]);
      }
    }
    addQueue(flow, 'send', rejected, 'A message that was itself at fault.', [{ schema: Announcement }]);
    addQueue(flow, 'send', dead, 'A message that failed on every attempt.', [{ schema: Announcement }]);
  }
  return {
    asyncapi: '3.0.0',
    info: { title: flows.map(({ name }) => name).join(', '), version: flows[0]?.options.version ?? '1' },
    defaultContentType: JSON_TYPE,
    ...(Object.keys(servers.all).length > 0 && { servers: servers.all }),
    channels,
    operations,
    components: { messages, schemas },
  };
}
