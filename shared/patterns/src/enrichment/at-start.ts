import { NEEDED, type StartContext } from '@vetro/core';
import { z } from 'zod';

/** A value, or how to find it at start-up. */
export type AtStart<Value> = Value | ((context: StartContext) => Value);

export const ADDRESS_RULE = z.union([z.string(), NEEDED.call], 'must be text or a function').optional();
