import type { FieldError } from '@vetro/core';

/** Ends a request with a problem that the operator can act on. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    detail: string,
    readonly fields: readonly FieldError[] = [],
  ) {
    super(detail);
  }
}
