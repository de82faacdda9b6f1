// A replay that goes back to the first stage travels as a plain message, so its marks travel in a header.

import type { Marks, ReplayMark } from '@vetro/core';
import { asciiText } from '@vetro/store';
import { z } from 'zod';

const HEADER = z.object({
  flow: z.string(),
  ref: z.string().regex(/^\d{1,18}$/),
  stage: z.string(),
  isEdited: z.literal(true).optional(),
  supersedes: z.array(z.string()),
  origin: z.string().optional(),
});

export function replayHeader(
  flow: string,
  replay: ReplayMark,
  supersedes: readonly string[],
  origin: string | undefined,
): string {
  return asciiText(JSON.stringify({ flow, ...replay, supersedes: [...new Set(supersedes)], origin }));
}

/** A header that is damaged, or that was copied from another flow's message, is ignored. */
export function replayMarksOf(header: string | undefined, stem: string): Marks | undefined {
  if (header === undefined) return undefined;
  try {
    const { flow, supersedes, origin, ...replay } = HEADER.parse(JSON.parse(header));
    return flow === stem ? { replay, supersedes, origin } : undefined;
  } catch {
    return undefined;
  }
}
