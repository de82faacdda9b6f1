// What the second set and later ones also hold: a refused output, a receipt, and a request to dead-letter a message.

import { type AnyFlow, destination, executor, flow, key, Outage } from '@vetro/core';
import { replayFailures } from '@vetro/runtime';
import { type Database, requestDeadLetter } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { PublishError, type Transport } from '@vetro/transport';
import { expect } from 'vitest';
import { z } from 'zod';
import type { deployment } from './deployment.js';

type Fleet = Awaited<ReturnType<typeof deployment>>;

const LETTER = key('letter', z.object({ id: z.string() }));
const SENT = destination('sent');
const SENT_IDS = `select convert_from(body, 'utf8')::json ->> 'id' from vetro.queue_messages
  where queue = 'mailer.sent' order by 1`;

function mailer(onRun: (id: string) => void): AnyFlow {
  const post = executor({
    name: 'Post',
    needs: [LETTER],
    publishes: [SENT],
    execute(message, { publish }) {
      onRun(message.id);
      if (message.id === 'stuck') throw new Outage('the post office is closed');
      publish(SENT, LETTER);
    },
  });
  return flow('mailer', { input: LETTER, id: ({ id }) => id }).stage('post', post);
}

/** A broker that refuses the letter `refused`, and takes back the delivery of `finished` once that has started. */
function unkind(transport: Transport, hasStarted: (id: string) => boolean): Transport {
  return {
    ...transport,
    async publish(messages) {
      const refused = messages.filter(({ queue, id }) => queue === 'mailer.sent' && id === 'refused');
      await transport.publish(messages.filter((message) => !refused.includes(message)));
      const failure = { reason: 'it has no stamp', isPermanent: true };
      if (refused.length > 0) throw new PublishError(failure.reason, new Map(refused.map((one) => [one, failure])));
    },
    subscribe: (queue, options, receive) =>
      transport.subscribe(queue, options, (deliveries) =>
        receive(
          deliveries.map((delivery) =>
            delivery.body?.includes('finished')
              ? Object.create(delivery, { revoked: { get: () => hasStarted('finished') }, ack: { value: () => {} } })
              : delivery,
          ),
        ),
      ),
  };
}

export async function leaveLetters(fleet: Fleet, database: Database): Promise<void> {
  const started = new Set<string>();
  const transport = unkind(fleet.transport, (id) => started.has(id));
  const worker = fleet.start(
    mailer((id) => started.add(id)),
    { connections: { database, redis: undefined, transport } },
  );
  await worker.started;
  await worker.submissions.send(['refused', 'finished'].map((id) => ({ body: { id } })));
  const left = `select from vetro.receipts union all select from vetro.failures where flow = 'mailer'
    union all select from vetro.queue_messages where queue in ('mailer.sent', 'mailer.dead')`;
  await eventually(async () => (await database.query(left)).rowCount === 4);
  await eventually(async () => (await database.query("select from vetro.outbox where flow = 'mailer'")).rowCount === 0);
  await fleet.stopWorkers();
  await fleet.transport.publish([{ queue: 'mailer.incoming', body: Buffer.from('{"id":"stuck"}') }]);
  await requestDeadLetter(database, 'mailer', 'post', 'stuck');
  // Stored sets grow old, and these rows must not expire meanwhile.
  for (const table of ['receipts', 'dead_letter_requests'])
    await database.query(`update vetro.${table} set created_at = created_at + interval '100 years'`);
}

export async function finishLetters(fleet: Fleet, database: Database): Promise<void> {
  const started = new Set<string>();
  expect(await replayFailures(database, 'mailer', {}, 10)).toHaveLength(1);
  await fleet.start(mailer((id) => started.add(id))).started;
  await eventually(
    async () => {
      expect(
        await fleet.column("select id, code from vetro.failures where flow = 'mailer' and status = 'open'"),
      ).toEqual(['stuck', 'stuck']);
      expect(await fleet.column("select queue from vetro.queue_messages where queue = 'mailer.incoming'")).toEqual([]);
      expect(await fleet.column(SENT_IDS)).toEqual(['finished', 'refused']);
    },
    { intervalMs: 100 },
  );
  expect([...started]).toEqual(['stuck']);
}
