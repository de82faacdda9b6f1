import { type Channel, connect } from 'amqplib';
import { afterAll } from 'vitest';
import { createDeployment, type Deployment } from '../fleet/deployment.js';
import { project } from '../flows/project.js';

/**
 * For one suite: creates the topic exchange `shop` and the queues `orders`, `replies` and `shipped`, and runs a flow
 * named `shop` whose only stage is `answer`. The names begin with a prefix, which `start` returns and the flow's source
 * has as `PREFIX`. The routing key `shipped.#` leads to `shipped`.
 */
export function shopOnRabbitMq(urls: { rabbitmq: string; postgres: string; redis: string }) {
  const env = {};
  let deployment: Deployment | undefined;
  let prefix = '';
  const queues = (): string[] => ['orders', 'replies', 'shipped'].map((name) => prefix + name);

  async function withChannel(work: (channel: Channel) => Promise<unknown>): Promise<void> {
    const connection = await connect(urls.rabbitmq);
    await work(await connection.createChannel()).finally(() => connection.close());
  }

  afterAll(async () => {
    if (!deployment) return;
    await deployment.remove();
    await withChannel(async (channel) => {
      for (const queue of queues()) await channel.deleteQueue(queue);
      await channel.deleteExchange(`${prefix}shop`);
    });
  });
  const folder = project(env);

  return async function start(source: string): Promise<string> {
    const layout = { flow: 'shop', stages: ['answer'], outputs: [] };
    deployment = await createDeployment({ ...urls, broker: urls.rabbitmq }, layout);
    Object.assign(env, deployment.env);
    prefix = `${deployment.env.VETRO_PREFIX}peer.`;
    await withChannel(async (channel) => {
      await channel.assertExchange(`${prefix}shop`, 'topic');
      for (const queue of queues()) await channel.assertQueue(queue);
      await channel.bindQueue(`${prefix}shipped`, `${prefix}shop`, 'shipped.#');
    });
    folder.save('flow.ts', `const PREFIX = '${prefix}';\n${source}`);
    await folder.start('run --flow flow.ts');
    return prefix;
  };
}
