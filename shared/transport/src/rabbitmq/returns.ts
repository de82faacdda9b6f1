import { silentLog } from '@vetro/core';
import type { Message } from 'amqplib';
import type { ForeignOutgoing } from '../endpoints.js';
import { refusal } from '../failures.js';
import type { PublishFailure } from '../publish-error.js';
import { exchangeTitle } from './exchanges.js';
import { writeProperties } from './properties.js';

/** A lone surrogate comes back as the replacement character. */
const asSent = (value: unknown): unknown => (typeof value === 'string' ? value.toWellFormed() : value);

/** Whether a returned message has this message's id and all that an exchange routes by. The broker may add headers. */
export function hasSameRouting(message: ForeignOutgoing, { fields, properties }: Message): boolean {
  const routingKey = message.routingKey ?? '';
  if (asSent(routingKey) !== fields.routingKey) return false;
  const written = writeProperties(message, routingKey, silentLog);
  return (
    asSent(written.messageId) === properties.messageId &&
    asSent(written.type) === properties.type &&
    Object.entries(written.headers).every(([name, value]) => asSent(value) === properties.headers?.[name])
  );
}

export function unroutable({ queue, routingKey = '' }: ForeignOutgoing): PublishFailure {
  return refusal(
    `${exchangeTitle(queue)} has no queue for the routing key '${routingKey}', so the message is unroutable`,
  );
}
