import { z } from 'zod';
import { checkName } from '../flow/names.js';
import { checkOptions, only } from '../option-rules.js';

/** A Kafka cluster or RabbitMQ server other than the one that holds the deployment's own queues. */
export interface Broker {
  readonly kind: 'broker';
  readonly name: string;
  readonly url?: string | undefined;
}

const OPTIONS = only<Pick<Broker, 'url'>>({ url: z.string('must be text').optional() });

/** The environment variable that is made from a name, such as `OLD_SHOP_BROKER_URL` from `oldShop`. */
export function settingNameOf(name: string, suffix: string): string {
  return `${name.replace(/([a-z])([A-Z])/g, '$1_$2').replace(/\W/g, '_')}_${suffix}`.toUpperCase();
}

/**
 * Names another broker, for sources and destinations. Its URL is the setting `<NAME>_BROKER_URL`, or else `url`.
 *
 * @example
 * const LEGACY = broker('legacy', { url: 'amqp://rabbit.internal' });
 */
export function broker(name: string, options: { readonly url?: string | undefined } = {}): Broker {
  checkName('A broker', name);
  checkOptions(`Broker '${name}'`, OPTIONS, options);
  return { kind: 'broker', name, url: options.url };
}

export const BROKER_RULE: z.ZodType = z
  .custom((value) => Object(value).kind === 'broker', 'must be a broker, from broker(name)')
  .optional();
