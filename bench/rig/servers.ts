import { createDeployment, type Deployment, type Layout, type Servers } from '../../tests/fleet/deployment.js';
import { startKafka } from '../../tests/servers/src/kafka.js';
import type { Own } from './scope.js';

export const BROKER_OPTION = { type: 'string', multiple: true, default: ['rabbitmq', 'kafka'] as string[] } as const;

const {
  TEST_POSTGRES_URL: postgres = 'postgres://postgres@127.0.0.1:5432/postgres',
  TEST_REDIS_URL: redis = 'redis://127.0.0.1:6379',
  TEST_RABBITMQ_URL: rabbitMq = 'amqp://127.0.0.1',
} = process.env;

export const brokerName = ({ broker }: Servers): 'Kafka' | 'RabbitMQ' =>
  broker.startsWith('kafka:') ? 'Kafka' : 'RabbitMQ';

/** The servers for one `--broker`. `kafka` starts a private broker, as a test's runs without the optimising compiler. */
export async function openServers(own: Own, choice: string): Promise<Servers> {
  if (choice === 'rabbitmq') return { broker: rabbitMq, postgres, redis };
  if (/^(amqps?|kafka):\/\//.test(choice)) return { broker: choice, postgres, redis };
  if (choice !== 'kafka') throw new Error(`--broker takes rabbitmq, kafka or a URL; found '${choice}'`);
  const kafka = await own(startKafka({ fullSpeed: true }), ({ remove }) => remove());
  return { broker: kafka.url, postgres, redis };
}

export function deploy(own: Own, servers: Servers, layout?: Layout): Promise<Deployment> {
  return own(createDeployment(servers, layout), (deployment) => deployment.remove());
}
