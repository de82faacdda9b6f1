import { provided } from '@vetro/core';
import type { Transport } from './transport.js';

/** The worker's own transport, and what goes before every queue's name. */
export const BROKER = provided<{ readonly transport: Transport; readonly prefix: string }>('broker');
