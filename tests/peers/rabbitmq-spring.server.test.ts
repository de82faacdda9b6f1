import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describeWith, describeWithProgram } from '@vetro/test-servers';
import { beforeAll, expect, it } from 'vitest';
import { SLOW_MS } from '../flows/project.js';
import { cachedJars } from '../servers/src/maven.js';
import { shopOnRabbitMq } from './rabbitmq-deployment.js';

const FOLDER = fileURLToPath(new URL('rabbitmq-spring', import.meta.url));

const FLOW = `
import { destination, dispatch, executor, flow, key, onType, queueSource, z } from 'vetro';
const INPUT = key('input', z.unknown());
const QUOTE = key('quote', z.object({ quantity: z.number() }));
const PLACED = key('placed', z.object({ packing: z.string() }));
const SHIPPED = destination('shipped', { exchange: PREFIX + 'shop', routingKey: (body) => 'shipped.' + body.packing });
const quote = executor({ name: 'Quote', needs: [QUOTE], execute: (message, { reply }) =>
  reply({ cents: message.get(QUOTE).quantity * 150 }, { headers: { __TypeId__: 'SpringPeer$Price' } }) });
const ship = executor({ name: 'Ship', needs: [PLACED], publishes: [SHIPPED], execute: (message, { publish }) =>
  publish(SHIPPED, { ...message.get(PLACED), routingKey: message.origin.routingKey },
    { headers: { __TypeId__: 'SpringPeer$Shipped' } }) });
const source = queueSource(PREFIX + 'orders', { bind: [{ exchange: PREFIX + 'shop', routingKey: 'order.*' }] });
export default flow('shop', { input: INPUT, sources: [source] }).stage('answer',
  dispatch('ByClass', { from: INPUT }, onType('SpringPeer$Quote', QUOTE, quote), onType('SpringPeer$Placed', PLACED, ship)));
`;

describeWith(['postgres', 'redis', 'rabbitmq'], 'a flow on RabbitMQ', (urls) => {
  describeWithProgram(['javac', 'mvn'], 'beside Spring AMQP', () => {
    const start = shopOnRabbitMq(urls);
    let lines: string[];
    beforeAll(async () => {
      const [jars, prefix] = await Promise.all([
        cachedJars('spring-rabbit-4.1.3', '-f', join(FOLDER, 'pom.xml'), 'dependency:copy-dependencies'),
        start(FLOW),
      ]);
      const flags = [
        '-XX:TieredStopAtLevel=1',
        '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
        '-cp',
        join(jars, '*'),
      ];
      const command = [...flags, join(FOLDER, 'SpringPeer.java'), urls.rabbitmq, prefix];
      lines = (await promisify(execFile)('java', command, { timeout: 200_000 })).stdout.split('\n');
    }, SLOW_MS);

    it('sends typed replies to direct reply-to, a temporary queue and a fixed queue', () => {
      expect(lines.filter((line) => line.startsWith('reply'))).toEqual(
        [150, 300, 450].map((cents) => `reply Price[cents=${cents}]`),
      );
    });

    it('reads typed events in each compression, and publishes typed events', () => {
      expect(lines.filter((line) => line.startsWith('event'))).toEqual(
        ['plain', 'gzip', 'deflate', 'zip'].map((name) => `event Shipped[packing=${name}, routingKey=order.placed]`),
      );
    });
  });
});
