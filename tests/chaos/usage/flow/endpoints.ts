// In a bridge run the flow reads from a second broker, and publishes to topics or queues that it does not own.

import { type BrokerSource, broker, type Destination, destination, queueSource, topicSource } from 'vetro';
import { SOURCE_QUEUE } from './limits.js';

const SHOP = broker('shop');
const shopUrl = process.env.SHOP_BROKER_URL;
const readsKafka = shopUrl?.startsWith('kafka:');

export const SOURCES: BrokerSource[] = shopUrl
  ? [(readsKafka ? topicSource : queueSource)(SOURCE_QUEUE, { broker: SHOP })]
  : [];

export function output(name: string): Destination {
  if (!shopUrl) return destination(name);
  return destination(name, readsKafka ? { exchange: '', routingKey: `usage.${name}` } : { topic: `usage.${name}` });
}
