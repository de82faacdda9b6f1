// We take kafkajs's framing, SASL and request codecs, not its producer and consumer: those cannot pipeline
// fetches, heartbeat on a timer or keep order across sends. These paths are private, hence the pinned version.
import type { Socket } from 'node:net';
// @ts-expect-error untyped
import assignerProtocol from 'kafkajs/src/consumer/assignerProtocol.js';
// @ts-expect-error untyped
import KafkajsConnection from 'kafkajs/src/network/connection.js';
// @ts-expect-error untyped
import protocolErrors from 'kafkajs/src/protocol/error.js';
// @ts-expect-error untyped
import apiKeys from 'kafkajs/src/protocol/requests/apiKeys.js';
// @ts-expect-error untyped
import protocol from 'kafkajs/src/protocol/requests/index.js';
import type { KafkaSettings } from './url.js';

/** A request, and how to read its response. */
export interface Exchange {
  request: { apiKey: number; apiVersion: number; apiName: string; encode(): Promise<unknown> };
  response: { decode(bytes: Buffer): unknown; parse(decoded: unknown): unknown };
}

export type Versions = Record<number, { minVersion: number; maxVersion: number } | undefined>;

export interface Wire {
  connect(): Promise<unknown>;
  authenticate(): Promise<void>;
  send(exchange: Exchange): Promise<unknown>;
  processData(bytes: Buffer): void;
  setVersions(versions: Versions): void;
  setSupportAuthenticationProtocol(supported: boolean): void;
}

const nothing = (): void => {};
const logger = { debug: nothing, info: nothing, warn: nothing, error: nothing, namespace: () => logger };

/** One kafkajs connection, over the socket that `open` makes. Its owner keeps the timeouts. */
export function createWire(sasl: KafkaSettings['sasl'], open: (onConnect: () => void) => Socket): Wire {
  const wire = new KafkajsConnection({
    logger,
    clientId: 'vetro',
    sasl: sasl && { ...sasl },
    socketFactory: ({ onConnect }: { onConnect(): void }) => open(onConnect),
    connectionTimeout: 60_000,
    requestTimeout: 60_000,
    enforceRequestTimeout: false,
  });
  // The original re-arms its timer with nothing to wait for, and so wakes every millisecond for ever.
  const queue = wire.requestQueue;
  const schedule = queue.scheduleCheckPendingRequests.bind(queue);
  queue.scheduleCheckPendingRequests = () => queue.pending.length > 0 && schedule();
  return wire;
}

/** The newest form of a request that both sides know. */
export function exchangeFor(versions: Versions, api: string, fields: object): Exchange {
  return protocol.lookup(versions)(apiKeys[api], protocol.requests[api])(fields);
}

export const apiVersionsExchange = (): Exchange => protocol.requests.ApiVersions.protocol({ version: 2 })();

/** Bytes that we encoded, in the form that kafkajs takes for a request's body. */
export const bodyOf = (bytes: Buffer) => async (): Promise<unknown> => ({ buf: bytes, buffer: bytes });

/** An error code from a broker. `type` is its name in the protocol. */
export type BrokerError = Error & { readonly type: string; readonly retriable: boolean };

export const errorOf: (code: number) => BrokerError = protocolErrors.createErrorFromCode;

export const typeOf = (error: unknown): string | undefined => (error as Partial<BrokerError> | undefined)?.type;

export const MemberMetadata: {
  encode(metadata: { version: number; topics: string[]; userData: Buffer }): Buffer;
  decode(bytes: Buffer): { topics: string[] };
} = assignerProtocol.MemberMetadata;

export const MemberAssignment: {
  encode(assignment: { version: number; assignment: Record<string, number[]> }): Buffer;
  decode(bytes: Buffer): { assignment: Record<string, number[] | undefined> } | null;
} = assignerProtocol.MemberAssignment;
