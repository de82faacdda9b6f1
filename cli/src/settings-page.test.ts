import { operatorConsole } from '@vetro/console';
import { settingsIn } from '@vetro/core';
import { gateway } from '@vetro/gateway';
import { checkPlacement, DEFAULT_TUNING, dependenciesOf, planStages, RUNTIME_SETTINGS } from '@vetro/runtime';
import { expect, it } from 'vitest';
import { orderPipeline } from './order-pipeline.js';

const INTRODUCTION = `# Settings

<!-- Made from the code: npx vitest run cli/src/settings-page.test.ts -u -->

Settings are environment variables, and an empty one counts as unset. All problems are reported at once, by name, with
exit code 2; \`vetro check\` does only that. Broker URLs take further options, for TLS and SASL among others: see
[RabbitMQ](rabbitmq.md) and [Kafka](kafka.md). Tracing takes the standard \`OTEL_*\` variables: see
[Observability](observability.md).
`;

const AREAS = {
  'Every process': RUNTIME_SETTINGS,
  Gateway: gateway.settings,
  Console: operatorConsole.settings,
  'The order pipeline': settingsIn(dependenciesOf(planStages(orderPipeline.definition, DEFAULT_TUNING))),
};

function rowOf([name, schema]) {
  const fallback = schema.safeParse(undefined).data;
  const shown = ['string', 'number', 'boolean'].includes(typeof fallback) && fallback !== '' ? `\`${fallback}\`` : '';
  const others = (schema.unwrap?.().options ?? []).filter((word) => word !== fallback).map((word) => `\`${word}\``);
  return `| \`${name}\` | ${shown} | ${schema.description}${others.length > 0 ? ` Also takes ${others.join(', ')}.` : ''} |`;
}

it('has a current page of settings', async () => {
  const sections = Object.entries(AREAS).map(
    ([title, shape]) =>
      `## ${title}\n\n| Variable | Unset | Meaning |\n|---|---|---|\n${Object.entries(shape).map(rowOf).join('\n')}\n`,
  );
  await expect([INTRODUCTION, ...sections].join('\n')).toMatchFileSnapshot('../../docs/settings.md');
});

it('describes every setting', () => {
  expect(
    Object.values(AREAS)
      .flatMap(Object.entries)
      .filter(([, schema]) => !schema.description)
      .map(([name]) => name),
  ).toEqual([]);
});

it('reports every wrong setting at once, and no password', () => {
  const env = {
    PORT: 'http',
    DATABASE_URL: 'mysql://me:hunter2@db',
    VETRO_BROKER_URL: 'nats://me:hunter2@mq',
    ORDERS_UNKNOWN_PRODUCT: 'drop',
    ORDERS_INVOICE_SIZE: '0',
  };
  let problems = [];
  try {
    checkPlacement({ flows: [orderPipeline.definition], services: [gateway] }, env);
  } catch (error) {
    problems = error.problems;
  }
  expect(problems.map((problem) => problem.split(':')[0]).sort()).toEqual(Object.keys(env).sort());
  expect(problems.join()).not.toContain('hunter2');
});
