import type { Log } from '@vetro/core';
import type { Transport } from '../transport.js';
import { parseKafkaUrl } from './url.js';

export interface KafkaOptions {
  readonly log: Log;
  readonly partitions?: number | undefined;
  readonly replicationFactor?: number | undefined;
}

export function createKafkaTransport(url: string, _options: KafkaOptions): Transport {
  throw new Error(`The Kafka transport is not built yet: ${parseKafkaUrl(url).name}`);
}
