import type { DecodeContext } from '@vetro/core';
import { DecodeBudget } from '../decode-budget.js';
import { plainInteger, strictText } from '../values.js';

const CUT_SHORT = 'the bytes end in the middle of a value';

/** One body that is being read. Each method reads one of Avro's primitives, and none reads past the end. */
export class AvroInput extends DecodeBudget {
  /** The name of the outermost record. */
  recordName: string | undefined;

  constructor(
    private readonly body: Buffer,
    private at: number,
    limits: DecodeContext['limits'],
  ) {
    super(limits);
  }

  get unreadBytes(): number {
    return this.body.length - this.at;
  }

  boolean(): boolean {
    const byte = this.byte();
    if (byte > 1) throw new Error('a boolean is neither 0 nor 1');
    return byte === 1;
  }

  /** A zigzag varint. Seven bytes hold 49 bits, which a double adds up exactly, so only longer ones need a bigint. */
  long(): number | bigint {
    let zigzag = 0;
    for (let weight = 1; weight < 2 ** 49; weight *= 128) {
      const byte = this.byte();
      zigzag += (byte & 0x7f) * weight;
      if (byte < 0x80) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    let wide = BigInt(zigzag);
    for (let shift = 49n; shift < 64n; shift += 7n) {
      const byte = this.byte();
      wide |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80 && wide >> 64n === 0n) return plainInteger((wide >> 1n) ^ -(wide & 1n));
    }
    throw new Error('an integer has more than 64 bits');
  }

  int(): number {
    const integer = this.long();
    if (typeof integer === 'number' && (integer | 0) === integer) return integer;
    throw new Error('an int or a length has more than 32 bits');
  }

  float(): number {
    return this.body.readFloatLE(this.advance(4));
  }

  double(): number {
    return this.body.readDoubleLE(this.advance(8));
  }

  string(): string {
    const start = this.advance(this.int());
    return strictText(this.body, start, this.at);
  }

  /** A copy, because a view would keep a whole batch of records in memory. */
  bytes(length: number = this.int()): Buffer {
    const start = this.advance(length);
    return Buffer.from(this.body.subarray(start, this.at));
  }

  /** The number of members in the next block of an array or a map. Zero ends it. */
  blockCount(): number {
    const count = Number(this.long());
    // A negative count is followed by the block's size in bytes.
    if (count < 0) this.long();
    this.spendMembers(Math.abs(count));
    return Math.abs(count);
  }

  private byte(): number {
    const byte = this.body[this.at++];
    if (byte === undefined) throw new Error(CUT_SHORT);
    return byte;
  }

  /** Returns the position before the move. */
  private advance(length: number): number {
    if (length < 0 || length > this.unreadBytes) throw new Error(length < 0 ? 'a length is negative' : CUT_SHORT);
    this.at += length;
    return this.at - length;
  }
}
