import { setTimeout as sleep } from 'node:timers/promises';
import amqp, { type ConfirmChannel } from 'amqplib';
import { startRabbitMq } from '../servers/src/rabbitmq.js';
import type { Broker } from './broker.js';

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
  let heard: readonly string[] = [];
  let heardAtMs = 0;
  let removed = false;

  return {
    url: server.url,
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
      heard = queues;
      listening = lastingChannel(server.url, async (channel) => {
        await channel.prefetch(1000);
        for (const queue of queues) {
          await channel.consume(queue, (message) => {
            if (!message) return void channel.close().catch(nothing);
            const id = String(message.properties.headers?.cloudEvents_id);
            hear({ queue, id, body: message.content.toString(), atMs: Date.now() });
            heardAtMs = performance.now();
            try {
              channel.ack(message);
            } catch {
              // The channel is closing, so the message comes again.
            }
          });
        }
      });
      void (async () => {
        for (; !removed; await sleep(250)) await listening().catch(nothing);
      })();
    },
    async isHeardOut() {
      const channel = await listening();
      for (const queue of heard) if ((await channel.checkQueue(queue)).messageCount > 0) return false;
      // The count leaves out what is on its way here.
      return performance.now() - heardAtMs > 1000;
    },
    deleteQueue: async (queue) => void (await (await publishing()).deleteQueue(queue)),
    setMemoryAlarm: async (on) => void (await server.control('set_vm_memory_high_watermark', on ? '0' : '0.4')),
    kill: server.kill,
    start: server.start,
    remove() {
      removed = true;
      return server.remove();
    },
  };
}
