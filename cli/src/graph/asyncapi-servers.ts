import { addressOf, type Broker, settingNameOf } from '@vetro/core';
import type { Environment } from '@vetro/runtime';

const OWN = 'broker';

/** A broker's first host, without credentials or options. */
function serverAt(url: string | undefined): { host: string; protocol: string } | undefined {
  const [, protocol, host] = /^(\w+):\/\/([^/,]+)/.exec(addressOf(url?.trim() ?? '')) ?? [];
  return protocol && host ? { host, protocol } : undefined;
}

/** The `servers` of an AsyncAPI document: the deployment's own broker, and each named one that a channel is on. */
export class Servers {
  readonly all: Record<string, object> = {};
  private readonly ids = new Map<string, string>();

  constructor(private readonly env: Environment) {
    const own = serverAt(env.VETRO_BROKER_URL);
    if (own) this.all[OWN] = own;
  }

  /** A channel's `servers`. It is undefined for the deployment's own broker where that has no URL. */
  referTo(broker: Broker | undefined, protocol?: 'kafka' | 'amqp'): { $ref: string }[] | undefined {
    const id = broker ? (this.ids.get(broker.name) ?? this.add(broker, protocol)) : OWN;
    return Object.hasOwn(this.all, id) ? [{ $ref: `#/servers/${id}` }] : undefined;
  }

  private add({ name, url }: Broker, protocol: string | undefined): string {
    const setting = settingNameOf(name, 'BROKER_URL');
    let id = name.replaceAll('.', '_');
    while (id === OWN || Object.hasOwn(this.all, id)) id += '_';
    this.ids.set(name, id);
    this.all[id] = serverAt(this.env[setting]?.trim() || url) ?? {
      host: '{host}',
      protocol,
      variables: { host: { description: `The host in ${setting}.` } },
    };
    return id;
  }
}
