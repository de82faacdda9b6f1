import { fileURLToPath } from 'node:url';
import { describeWith } from '@vetro/test-servers';
import { beforeAll, expect, it } from 'vitest';
import { addressIn } from '../../shared/transport/src/kafka/scene.test-support.js';
import { SLOW_MS } from '../flows/project.js';
import { runCommand } from '../support/command.js';
import { shopOnKafka } from './kafka-deployment.js';
import { nestPackages } from './nest-packages.js';

const FLOW = `
import { destination, dispatch, executor, flow, formats, key, onType, topicSource, z } from 'vetro';
const INPUT = key('input', z.unknown());
const QUOTE = key('quote', z.object({ quantity: z.number(), asText: z.boolean().optional() }));
const PLACED = key('placed', z.unknown());
const SHIPPED = destination('shipped', { topic: PREFIX + 'shipped', format: formats.nest() });
const quote = executor({ name: 'Quote', needs: [QUOTE], execute(message, { reply }) {
  const { quantity, asText } = message.get(QUOTE);
  if (quantity === 0) return message.reject('empty', 'Order at least one');
  reply(asText ? quantity + ' items' : { cents: quantity * 150 });
} });
const ship = executor({ name: 'Ship', needs: [PLACED], publishes: [SHIPPED], execute(message, { publish }) {
  const placed = message.get(PLACED);
  publish(SHIPPED, typeof placed === 'string' ? placed : { ...placed, key: message.origin.key, shop: message.headers.shop });
} });
const source = topicSource([PREFIX + 'quote', PREFIX + 'placed'], { name: 'nest', format: formats.nest() });
export default flow('shop', { input: INPUT, sources: [source] }).stage('answer',
  dispatch('ByPattern', { from: INPUT }, onType(PREFIX + 'quote', QUOTE, quote), onType(PREFIX + 'placed', PLACED, ship)));
`;

describeWith(['postgres', 'redis', 'kafka'], 'a flow beside NestJS on Kafka', (urls) => {
  const start = shopOnKafka(urls);
  let seen;
  beforeAll(async () => {
    const [packages, prefix] = await Promise.all([
      nestPackages(),
      start(['quote', 'quote.reply', 'placed', 'shipped'], FLOW),
    ]);
    const script = fileURLToPath(new URL('kafka-nest.js', import.meta.url));
    const { code, stdout, stderr } = await runCommand([packages, addressIn(urls.kafka), prefix], { script });
    expect(code, stdout + stderr).toBe(0);
    seen = JSON.parse(stdout.split('\n').find((line) => line.startsWith('{"answers"')));
  }, SLOW_MS);

  it('answers each of two callers on its own reply partition, with values and errors', () => {
    const answers = [
      { cents: 300 },
      '3 items',
      { error: { status: 'error', code: 'empty', message: 'Order at least one' } },
      { error: { status: 'error', code: 'invalid' } },
    ];
    expect(seen.answers).toMatchObject([answers, answers]);
  });

  it("reads Nest's events, and writes events that a Nest controller reads", () => {
    expect(new Set(seen.events)).toEqual(new Set([{ orderId: 'o1', key: 'c1', shop: 'north' }, 'plain text']));
  });
});
