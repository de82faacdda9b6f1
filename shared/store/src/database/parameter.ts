/// <reference path="./pg-values.d.ts" />
import utils from 'pg/lib/utils.js';

/** A bound value as the text that pg would send for it. */
export function toParameter(value: unknown): string | null {
  const prepared = utils.prepareValue(value);
  return Buffer.isBuffer(prepared) ? `\\x${prepared.toString('hex')}` : prepared;
}
