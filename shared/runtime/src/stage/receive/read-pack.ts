import {
  type Admission,
  bodyText,
  decodeEnvelope,
  decodePack,
  digest,
  type FlowDefinition,
  NewerEnvelope,
  NO_MARKS,
  Rejection,
  reasonOf,
  refuse,
} from '@vetro/core';

/** The members of a message from an inner queue. A damaged one comes with its rejection; only a later format throws. */
export function readPack(flow: FlowDefinition, body: Buffer | null, now: number): Admission[] {
  const damaged = (bytes: string | Buffer, cause: unknown): Admission => {
    const arrival = { original: bodyText(bytes), id: `damaged-${digest(bytes)}`, marks: NO_MARKS, now };
    return refuse(flow, arrival, new Rejection('unreadable', reasonOf(cause), { cause }), Number.POSITIVE_INFINITY);
  };
  const read = (member: string): Admission => {
    try {
      return { envelope: decodeEnvelope(member), anonymous: false };
    } catch (cause) {
      return damaged(member, cause);
    }
  };
  try {
    return decodePack(body ?? Buffer.alloc(0)).map(read);
  } catch (cause) {
    if (cause instanceof NewerEnvelope) throw cause;
    return [damaged(body ?? '', cause)];
  }
}
