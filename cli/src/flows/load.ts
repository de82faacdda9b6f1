import { type AnyFlow, UsageError } from '@vetro/core';

/** The flows of these files, or the order pipeline if there are none. */
export async function loadFlows(files: readonly string[]): Promise<AnyFlow[]> {
  if (files.length > 0) throw new UsageError('--flow: flow files cannot be loaded yet');
  return [(await import('../order-pipeline.js')).orderPipeline];
}
