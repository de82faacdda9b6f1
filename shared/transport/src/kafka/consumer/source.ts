import type { Log } from '@vetro/core';
import type { Cluster } from '../cluster/cluster.js';
import type { Topics } from '../cluster/topics.js';
import type { Dispatcher } from './dispatcher.js';

/** What a subscription's parts share. */
export interface Source {
  readonly topic: string;
  readonly cluster: Cluster;
  readonly topics: Topics;
  readonly dispatcher: Dispatcher;
  readonly log: Log;
}
