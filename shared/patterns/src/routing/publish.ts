import {
  type Context,
  checkOptions,
  type Destination,
  type Executor,
  type Key,
  type MessageView,
  NEEDED,
  notPromise,
  OPTIONAL,
  only,
  Rejection,
  type Rules,
  UsageError,
} from '@vetro/core';
import { z } from 'zod';

/** What `publish` and `routeTo` take besides their destinations. */
interface SendingOptions {
  readonly name?: string;
  /** For the output. The message's own headers are not sent unless this returns them. */
  headers?(message: MessageView): Readonly<Record<string, string>>;
}

/** Where `routeTo` may send, and how it picks. */
export interface RouteToOptions<Value, Body = Value> extends SendingOptions {
  readonly allowed: readonly Destination<Body>[];
  /** The name of one allowed destination, or of several. */
  to(value: Value, message: MessageView): string | readonly string[] | null | undefined;
  /** Stands in for a name that is not allowed, and for no name. Without it such a message is rejected. */
  readonly otherwise?: Destination<Body>;
}

const SENDING: Rules<SendingOptions> = { name: OPTIONAL.text, headers: OPTIONAL.call };
const DESTINATION = z.custom((value) => typeof Object(value).name === 'string', 'must be a destination');

const PUBLISH_OPTIONS = only(SENDING);
const ROUTE_OPTIONS = only<RouteToOptions<unknown>>({
  ...SENDING,
  allowed: NEEDED.listOf(DESTINATION),
  to: NEEDED.call,
  otherwise: DESTINATION.optional(),
});

const NAME_SHOWN_LENGTH = 100;

function send(
  key: Key,
  targets: Iterable<Destination>,
  message: MessageView,
  context: Context,
  how: SendingOptions,
): void {
  const options = how.headers && { headers: how.headers(message) };
  for (const target of new Set(targets)) context.publish(target, key, options);
}

/**
 * Sends a key's value to one destination or to each of several, once the message has passed its stage.
 *
 * @example
 * publish(RECEIPT, [RECEIPTS, AUDIT]);
 */
export function publish<Name extends string, Body>(
  key: Key<Name, NoInfer<Body>, unknown>,
  to: Destination<Body> | readonly Destination<Body>[],
  options: SendingOptions = {},
): Executor<NoInfer<Name>, never> {
  const publishes = [to].flat() as Destination[];
  const { name = `Publish ${key.name}` } = options;
  checkOptions(name, PUBLISH_OPTIONS, options);
  if (publishes.length === 0) throw new UsageError(`${name} has no destination`);
  return {
    name,
    needs: [key],
    publishes,
    execute: (message, context) => send(key, publishes, message, context, options),
  };
}

/**
 * Sends a key's value to destinations computed from the message, and only ever to those allowed.
 *
 * @example
 * routeTo(PARCEL, { allowed: [EUROPE, AMERICA], to: (parcel) => parcel.region, otherwise: ELSEWHERE });
 */
export function routeTo<Name extends string, Body, Value extends Body>(
  key: Key<Name, Value, unknown>,
  options: RouteToOptions<Value, Body>,
): Executor<NoInfer<Name>, never> {
  const { name = `Route ${key.name}`, allowed, otherwise } = options;
  checkOptions(name, ROUTE_OPTIONS, options);
  const byName = new Map(allowed.map((target) => [target.name, target]));
  if (byName.size === 0) throw new UsageError(`${name} allows no destination`);
  if (byName.size < new Set(allowed).size) throw new UsageError(`${name} allows two destinations of one name`);
  const find = (wanted: string | null | undefined): Destination => {
    const target = byName.get(wanted as string) ?? otherwise;
    if (target) return target;
    const shown = typeof wanted === 'string' ? JSON.stringify(wanted.slice(0, NAME_SHOWN_LENGTH)) : String(wanted);
    throw new Rejection('unknown_destination', `${name} allows ${[...byName.keys()].join(', ')}; found ${shown}`);
  };
  return {
    name,
    needs: [key],
    publishes: [...new Set(otherwise ? [...allowed, otherwise] : allowed)],
    execute(message, context) {
      const names = [notPromise(options.to(message.get(key), message), `The result of \`to\` in ${name}`)].flat();
      send(key, names.length === 0 && otherwise ? [otherwise] : names.map(find), message, context, options);
    },
  };
}
