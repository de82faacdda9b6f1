import { bodyBytes, encodePack } from '@vetro/core';
import type { Transport } from '@vetro/transport';
import type { Parcel } from './parcel.js';

/** Brokers refuse a message whose headers pass about 64 KiB. */
const HEADER_CHARACTERS = 16 * 1024;
const SURELY_FITS_BYTES = 4096;

/** Why the queue would not take this parcel, if it would not. */
export async function oversize(parcel: Parcel, transport: Transport): Promise<string | undefined> {
  const headers = Object.entries(parcel.document?.headers ?? {});
  if (headers.some(([name]) => Buffer.byteLength(name) > 255) || headers.flat().join('').length > HEADER_CHARACTERS) {
    return `The headers for ${parcel.queue} pass ${HEADER_CHARACTERS} characters, or a name passes 255 bytes`;
  }
  const { maxBodyBytes } = await transport.shape(parcel.queue);
  const bytes = parcel.document ? bodyBytes(parcel.text).length : encodePack([parcel.text]).length;
  return bytes > maxBodyBytes
    ? `The message for ${parcel.queue} has ${bytes} bytes; that queue takes ${maxBodyBytes}`
    : undefined;
}

/** False for nearly all, which spares them `oversize`. */
export function mayBeOversize(parcel: Parcel, customHeaders: boolean): boolean {
  return customHeaders || parcel.text.length > SURELY_FITS_BYTES;
}
