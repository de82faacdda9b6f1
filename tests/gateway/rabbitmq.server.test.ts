import { gateway } from '@vetro/gateway';
import { DEFAULT_TUNING, queueSpecs, WorkerProcess } from '@vetro/runtime';
import { createDatabase, describeWith, eventually, startProxy, uniquePrefix } from '@vetro/test-servers';
import { connect } from 'amqplib';
import { expect, it, onTestFinished } from 'vitest';
import { call } from './client.js';
import { notesFlow } from './notes-flow.js';

describeWith(['postgres', 'rabbitmq'], 'the gateway on RabbitMQ', (urls) => {
  it('carries a long id, answers 503 while the broker is away, and recovers', async () => {
    const [database, proxy] = await Promise.all([createDatabase(), startProxy(urls.rabbitmq)]);
    const prefix = uniquePrefix();
    const flow = notesFlow('notes');
    const env = {
      PORT: '0',
      LOG_LEVEL: 'silent',
      DATABASE_URL: database.url,
      VETRO_BROKER_URL: proxy.url,
      VETRO_PREFIX: prefix,
    };
    const host = new WorkerProcess({ flows: [flow], services: [gateway], env });
    onTestFinished(async () => {
      await host.stop();
      const connection = await connect(urls.rabbitmq);
      const channel = await connection.createChannel();
      for (const { name } of queueSpecs(flow, { ...DEFAULT_TUNING, prefix })) await channel.deleteQueue(name);
      await Promise.all([connection.close(), proxy.close(), database.drop()]);
    });
    await host.start();
    await host.workers[0].started;
    const post = (id) =>
      call(host.url, 'POST', '/api/notes', { body: { text: 'hello' }, headers: { 'ce-id': encodeURIComponent(id) } });
    const isSaved = async (id) => {
      await post(id);
      return (await call(host.url, 'GET', `/api/notes/${encodeURIComponent(id)}`)).json.text === 'hello';
    };

    await eventually(() => isSaved('語'.repeat(200)));
    proxy.cut();
    expect(await post('later')).toMatchObject({ status: 503, json: { code: 'unavailable', id: 'later' } });
    proxy.restore();
    await eventually(() => isSaved('later'));
  });
});
