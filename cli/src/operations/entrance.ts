import { systemClock } from '@vetro/core';
import { queueSpecs, Submissions } from '@vetro/runtime';
import type { Database } from '@vetro/store';
import { openTransport, type Transport } from '@vetro/transport';
import { type Setup, withSession } from '../session.js';

function refuse(): never {
  throw new Error('Publishing to a broker uses no database');
}

const NO_DATABASE: Database = {
  embedded: false,
  address: 'nowhere',
  connect: refuse,
  query: refuse,
  listen: refuse,
  close: async () => {},
};

/** Runs `work` once the flow's queues exist. With a broker it needs no database, as no other client does. */
export async function withEntrance(setup: Setup, work: (submissions: Submissions) => Promise<void>): Promise<void> {
  const { flow, settings, tuning, log } = setup;
  async function through({ transport, database }: { transport: Transport; database: Database }): Promise<void> {
    await transport.declare(queueSpecs(flow, tuning));
    await work(new Submissions(flow, { prefix: tuning.prefix, transport, database, clock: systemClock }));
  }
  if (!settings.VETRO_BROKER_URL) return withSession(setup, ({ connections }) => through(connections));
  const transport = await openTransport(settings.VETRO_BROKER_URL, {
    database: NO_DATABASE,
    log,
    clock: systemClock,
    partitions: settings.VETRO_KAFKA_PARTITIONS,
    ...(settings.VETRO_KAFKA_REPLICAS > 0 && { replicationFactor: settings.VETRO_KAFKA_REPLICAS }),
    queueType: settings.VETRO_RABBITMQ_QUEUE_TYPE,
  });
  await through({ transport, database: NO_DATABASE }).finally(() => transport.close());
}
