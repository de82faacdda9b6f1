import { addressText } from '../endpoints/address.js';
import { UsageError } from '../errors.js';
import type { Destination } from './destination.js';

/** Flows, stages and destinations end up in queue names, so they take what every broker does. */
export function checkName(what: string, name: string): void {
  if (!/^[A-Za-z0-9][\w.-]{0,99}$/.test(name)) {
    throw new UsageError(
      `${what}'s name takes 1 to 100 ASCII letters, digits and _ . -; found ${JSON.stringify(name)}`,
    );
  }
}

/** The queues of one flow. `stem` is the deployment's prefix and the flow's name. */
export function queueNames(stem: string) {
  return {
    incoming: `${stem}.incoming`,
    rejected: `${stem}.rejected`,
    dead: `${stem}.dead`,
    stage: (stage: string): string => `${stem}.stage.${stage}`,
    priority: (stage: string): string => `${stem}.stage.${stage}.priority`,
  };
}

/** The name of a destination's queue, or the address of its topic or exchange. */
export function queueOf(destination: Destination, prefix: string, flow: string): string {
  const { topic, exchange } = destination;
  const broker = destination.broker?.name ?? '';
  if (topic !== undefined) return addressText({ kind: 'topic', broker, name: topic });
  if (exchange !== undefined) return addressText({ kind: 'exchange', broker, name: exchange });
  return prefix + (destination.queue ?? `${flow}.${destination.name}`);
}
