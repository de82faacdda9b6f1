import { type Log, Outage, reasonOf, systemClock, within } from '@vetro/core';
import type { Outgoing, Transport } from '@vetro/transport';
import { GATEWAY_LOGS } from './logs.js';

/** The transport, but with one publish for all the requests of a turn of the event loop, and a deadline on it. */
export function coalescing(transport: Transport, timeoutMs: number, log: Log): Transport {
  const late = `The queue did not confirm within ${timeoutMs} ms`;
  let gathering: { messages: Outgoing[]; confirmed: Promise<void> } | undefined;
  let overdue = 0;
  let failing = false;

  async function flush(messages: Outgoing[]): Promise<void> {
    await new Promise(setImmediate);
    gathering = undefined;
    // The transport still holds what it has not confirmed, so nothing more is piled on that.
    if (overdue > 0) throw new Outage(late);
    const publishing = transport.publish(messages);
    try {
      await within(systemClock, timeoutMs, publishing, () => new Outage(late));
      if (failing) log.coded(GATEWAY_LOGS.canQueue);
      failing = false;
    } catch (error) {
      overdue++;
      void publishing.catch(() => {}).finally(() => overdue--);
      if (!failing) log.coded(GATEWAY_LOGS.cannotQueue, { reason: reasonOf(error) });
      failing = true;
      throw error;
    }
  }

  function publish(messages: readonly Outgoing[]): Promise<void> {
    if (!gathering) {
      const batch: Outgoing[] = [];
      gathering = { messages: batch, confirmed: flush(batch) };
    }
    gathering.messages.push(...messages);
    return gathering.confirmed;
  }

  return Object.assign(Object.create(transport), { publish });
}
