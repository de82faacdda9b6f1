import { type Broker, settingNameOf, UsageError } from '@vetro/core';
import { checkBrokerUrl, type Transport } from '@vetro/transport';
import type { Environment } from './settings.js';

/** Throws a `UsageError` that names the setting if the URL is missing or wrong. */
export function urlOfBroker({ name, url: fallback }: Broker, env: Environment): string {
  const setting = settingNameOf(name, 'BROKER_URL');
  const given = env[setting]?.trim();
  const url = given || fallback;
  if (!url) throw new UsageError(`The broker '${name}' needs ${setting}, as an amqp://, amqps:// or kafka:// URL`);
  const problems = checkBrokerUrl(url).map(
    (problem) => `${given ? setting : `The url of broker '${name}'`}: ${problem}`,
  );
  if (problems.length > 0) throw new UsageError(problems);
  return url;
}

/** A process's transports for named brokers. Its flows share one for each name and URL. */
export class NamedBrokers {
  private readonly transports = new Map<string, Promise<Transport>>();

  constructor(
    private readonly env: Environment,
    private readonly openUrl: (url: string, name: string) => Promise<Transport>,
  ) {}

  async open(broker: Broker): Promise<Transport> {
    const url = urlOfBroker(broker, this.env);
    // A transport stores the offsets of its streams under the broker's name, so two names cannot share one.
    const key = `${broker.name} ${url}`;
    const transport = this.transports.get(key) ?? this.openUrl(url, broker.name);
    this.transports.set(key, transport);
    return transport;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.transports.values()].map(async (transport) => (await transport).close()));
  }
}
