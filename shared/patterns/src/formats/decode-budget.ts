import { type DecodeContext, Rejection } from '@vetro/core';

/**
 * Stops a decoder before it builds a value that is too large or too deep. In a binary format a few bytes can stand for
 * billions of nulls or default values, so the size of the body says little.
 */
export class DecodeBudget {
  private spentBytes = 0;

  constructor(private readonly limits: DecodeContext['limits']) {}

  /** Counts about the least that this many array items or fields would take as JSON. */
  spendMembers(count: number): void {
    this.spendBytes(2 * count);
  }

  spendBytes(bytes: number): void {
    this.spentBytes += bytes;
    if (this.spentBytes > this.limits.maxBytes)
      throw new Rejection('too_large', `The decoded value is larger than the limit of ${this.limits.maxBytes} bytes`);
  }

  /** The outermost object or array has the depth 1. */
  checkDepth(depth: number): void {
    if (depth > this.limits.maxDepth)
      throw new Rejection('too_large', `The decoded value is nested more than ${this.limits.maxDepth} levels deep`);
  }
}
