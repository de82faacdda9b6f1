import { fileURLToPath } from 'node:url';
import { describeWith } from '@vetro/test-servers';
import { beforeAll, expect, it } from 'vitest';
import { SLOW_MS } from '../flows/project.js';
import { runCommand } from '../support/command.js';
import { nestPackages } from './nest-packages.js';
import { shopOnRabbitMq } from './rabbitmq-deployment.js';

const FLOW = `
import { destination, dispatch, executor, flow, formats, key, onType, publish, queueSource, z } from 'vetro';
const INPUT = key('input', z.unknown());
const QUOTE = key('quote', z.object({ quantity: z.number(), asText: z.boolean().optional() }));
const PLACED = key('placed', z.unknown());
const SHIPPED = destination('shipped',
  { exchange: '', routingKey: PREFIX + 'shipped', type: 'order.shipped', format: formats.nest() });
const quote = executor({ name: 'Quote', needs: [QUOTE], execute(message, { reply }) {
  const { quantity, asText } = message.get(QUOTE);
  if (quantity === 0) return message.reject('empty', 'Order at least one');
  reply(asText ? quantity + ' items' : { cents: quantity * 150 });
} });
const source = queueSource(PREFIX + 'orders', { format: formats.nest() });
export default flow('shop', { input: INPUT, sources: [source] }).stage('answer', dispatch('ByPattern', { from: INPUT },
  onType(['quote', '{"cmd":"quote","role":"shop"}'], QUOTE, quote), onType('order.placed', PLACED, publish(PLACED, SHIPPED))));
`;

describeWith(['postgres', 'redis', 'rabbitmq'], 'a flow beside NestJS on RabbitMQ', (urls) => {
  const start = shopOnRabbitMq(urls);
  let seen;
  beforeAll(async () => {
    const [packages, prefix] = await Promise.all([nestPackages(), start(FLOW)]);
    const script = fileURLToPath(new URL('rabbitmq-nest.js', import.meta.url));
    const { code, stdout, stderr } = await runCommand([packages, urls.rabbitmq, prefix], { script });
    expect(code, stdout + stderr).toBe(0);
    seen = JSON.parse(stdout.split('\n').find((line) => line.startsWith('{"answers"')));
  }, SLOW_MS);

  it('answers requests with text and object patterns, with values and errors', () => {
    expect(seen.answers).toMatchObject([
      { cents: 300 },
      '3 items',
      { error: { status: 'error', code: 'empty', message: 'Order at least one' } },
      { error: { status: 'error', code: 'invalid' } },
      { error: { status: 'error', code: 'unknown_type' } },
    ]);
  });

  it("reads Nest's events, and writes events that a Nest controller reads", () => {
    expect(new Set(seen.events)).toEqual(new Set([{ orderId: 'o1' }, 'plain text']));
  });
});
