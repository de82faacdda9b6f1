import { bodyText, silentLog, systemClock } from '@vetro/core';
import { insertOutboxRows, openDatabase } from '@vetro/store';
import { createDatabase, describeWith, eventually } from '@vetro/test-servers';
import { openTransport } from '@vetro/transport';
import amqp from 'amqplib';
import { expect, it, onTestFinished } from 'vitest';
import { outboxRow } from '../outbox/outbox-row.js';
import { items, scene } from '../scene.test-support.js';

describeWith(['postgres', 'rabbitmq'], 'the relay', (urls) => {
  it('gets past a row for a queue that neither the flow nor the broker has any more', async () => {
    const created = await createDatabase();
    const database = await openDatabase(created.url, { log: silentLog });
    const transport = await openTransport(urls.rabbitmq, { database, log: silentLog, clock: systemClock });
    onTestFinished(async () => {
      await Promise.all([transport.close(), database.close()]);
      await created.drop();
      const connection = await amqp.connect(urls.rabbitmq);
      const channel = await connection.createChannel();
      for (const name of ['incoming', 'rejected', 'dead', 'stage.a', 'retired'])
        await channel.deleteQueue(`${fleet.stem}.${name}`);
      await connection.close();
    });
    const fleet = scene(database, items().stage('a', { name: 'Nothing', execute() {} }));
    await fleet.start({ connections: { database, transport } });

    const queue = `${fleet.stem}.retired`;
    const message = { queue, key: 'k', text: bodyText('{}'), document: { id: 'old', headers: {} } };
    await insertOutboxRows(database, fleet.stem, 'a', [outboxRow([message], 0)]);
    await eventually(async () => expect((await database.query('select from vetro.outbox')).rowCount).toBe(0));
    expect(await transport.backlog(queue, queue)).toMatchObject({ messages: 1 });
  });
});
