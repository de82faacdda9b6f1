import { setFlagsFromString } from 'node:v8';

/** Each flag, under a word that shows that the user has passed Node one of their own. */
const FLAGS = {
  // On a large machine V8 lets garbage reach three times the live heap, which is most of a busy worker's memory.
  'heap-growing': '--heap-growing-percent=150',
  // Little outlives a young collection here, and waking threads to share that costs more than it saves.
  scavenge: '--no-parallel-scavenge',
  // One batch that outlives a collection would have every later message made old, and freed only by a full one.
  pretenuring: '--no-allocation-site-pretenuring',
};

/** Suits V8's garbage collector to a process that is a worker and nothing else. */
export function tuneCollector(): void {
  const given = process.execArgv.join();
  for (const [word, flag] of Object.entries(FLAGS)) if (!given.includes(word)) setFlagsFromString(flag);
}
