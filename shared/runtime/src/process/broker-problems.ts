import { type BrokerSource, type Destination, isUsageError, settingNameOf } from '@vetro/core';
import { urlOfBroker } from './named-brokers.js';
import type { Environment } from './settings.js';

const KAFKA = { name: 'Kafka', scheme: 'kafka' };
const RABBITMQ = { name: 'RabbitMQ', scheme: 'amqp' };

/** Undefined for one of the flow's own queues, which any broker can hold. */
function systemFor(endpoint: BrokerSource | Destination): typeof KAFKA | undefined {
  if ('kind' in endpoint) return endpoint.kind === 'topic' ? KAFKA : RABBITMQ;
  if (endpoint.topic !== undefined) return KAFKA;
  return endpoint.exchange === undefined ? undefined : RABBITMQ;
}

function problemsOf(endpoint: BrokerSource | Destination, env: Environment): readonly string[] {
  const { broker, name } = endpoint;
  const system = systemFor(endpoint);
  if (!system) return [];
  try {
    const url = broker ? urlOfBroker(broker, env) : env.VETRO_BROKER_URL?.trim();
    if (url?.toLowerCase().startsWith(system.scheme)) return [];
  } catch (error) {
    if (isUsageError(error)) return error.problems;
    throw error;
  }
  const setting = settingNameOf(broker?.name ?? 'vetro', 'BROKER_URL');
  const fix = `Set ${setting} to a URL that starts with ${system.scheme}://, or give it ${broker ? 'another' : 'a'} \`broker\``;
  return [`The ${'kind' in endpoint ? 'source' : 'destination'} '${name}' needs ${system.name}. ${fix}`];
}

/** The broker URLs that these sources and destinations lack, or that are of the wrong system. It reaches no server. */
export function brokerProblems(endpoints: readonly (BrokerSource | Destination)[], env: Environment): string[] {
  return [...new Set(endpoints.flatMap((endpoint) => problemsOf(endpoint, env)))];
}
