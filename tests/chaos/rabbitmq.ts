import { setTimeout as sleep } from 'node:timers/promises';
import amqp, { type ConfirmChannel } from 'amqplib';
import { startRabbitMq } from '../servers/src/rabbitmq.js';
import type { Broker, Hear } from './broker.js';

const nothing = (): void => {};

/** A channel on a connection of its own, opened again whenever it is asked for after a loss. */
function lastingChannel(url: string, prepare?: (channel: ConfirmChannel) => Promise<void>) {
  let current: Promise<ConfirmChannel> | undefined;
  async function open(): Promise<ConfirmChannel> {
    const connection = await amqp.connect(url, { noDelay: true, timeout: 5000 });
    connection.on('error', nothing);
    const channel = await connection.createConfirmChannel();
    channel.on('error', nothing).on('close', () => {
      current = undefined;
      setImmediate(() => connection.close().catch(nothing));
    });
    await prepare?.(channel);
    return channel;
  }
  return (): Promise<ConfirmChannel> =>
    (current ??= open().catch((error: unknown) => {
      current = undefined;
      throw error;
    }));
}

export async function privateRabbitMq(): Promise<Broker> {
  const server = await startRabbitMq();
  const publishing = lastingChannel(server.url);
  let listening = publishing;
  let listener: { queues: readonly string[]; hear: Hear } = { queues: [], hear: nothing };
  let fullQueue: string | undefined;
  let heardAtMs = 0;
  let removed = false;

  async function consume(channel: ConfirmChannel, queue: string): Promise<void> {
    function receive(message: amqp.ConsumeMessage | null): void {
      if (!message) return void channel.close().catch(nothing);
      const id = String(message.properties.headers?.cloudEvents_id);
      listener.hear({ queue, id, body: message.content.toString(), atMs: Date.now() });
      heardAtMs = performance.now();
      try {
        channel.ack(message);
      } catch {
        // The channel is closing, so the message comes again.
      }
    }
    await channel.consume(queue, receive, { consumerTag: queue });
  }

  return {
    url: server.url,
    async create(queues) {
      for (const queue of queues)
        await (await publishing()).assertQueue(queue, { arguments: { 'x-queue-type': 'quorum' } });
    },
    async publish(queue, messages) {
      const channel = await publishing();
      const confirmed = (body: string): Promise<void> =>
        new Promise((resolve, reject) =>
          channel.sendToQueue(queue, Buffer.from(body), { persistent: true }, (error) =>
            error ? reject(error) : resolve(),
          ),
        );
      // The broker also confirms what it cannot route.
      await channel.checkQueue(queue);
      await Promise.all(messages.map(({ body }) => confirmed(body)));
    },
    listen(queues, hear) {
      listener = { queues, hear };
      listening = lastingChannel(server.url, async (channel) => {
        await channel.prefetch(1000);
        for (const queue of queues) if (queue !== fullQueue) await consume(channel, queue);
      });
      void (async () => {
        for (; !removed; await sleep(250)) await listening().catch(nothing);
      })();
    },
    async isHeardOut() {
      const channel = await listening();
      for (const queue of listener.queues) if ((await channel.checkQueue(queue)).messageCount > 0) return false;
      // The count leaves out what is on its way here.
      return performance.now() - heardAtMs > 1000;
    },
    deleteQueue: async (queue) => void (await (await publishing()).deleteQueue(queue)),
    setMemoryAlarm: async (on) => void (await server.control('set_vm_memory_high_watermark', on ? '0' : '0.4')),
    async setFull(queue, on) {
      // Only messages that wait for a consumer count towards the limit, so the listener must stop reading.
      const channel = listener.queues.includes(queue) ? await listening() : undefined;
      fullQueue = on ? queue : undefined;
      await channel?.cancel(queue);
      if (on) {
        const limit = JSON.stringify({ 'max-length': 1, overflow: 'reject-publish' });
        await server.control('set_policy', '--apply-to', 'queues', 'full', `^${queue.replaceAll('.', '\\.')}$`, limit);
      } else {
        if (channel) await consume(channel, queue);
        await server.control('clear_policy', 'full');
      }
    },
    kill: server.kill,
    start: server.start,
    remove() {
      removed = true;
      return server.remove();
    },
  };
}
