import { collect, fromMethod, joined, latest, list, messages, original, sum } from './ready.js';
import { withHooks } from './strategy.js';

/**
 * Ready strategies for `aggregate`, `split` and `enrich`.
 *
 * @example
 * aggregate({ from: WORD, into: LINE, correlateBy: () => 'all', strategy: strategies.joined(' '), completionSize: 5 });
 */
export const strategies = { latest, original, list, messages, collect, joined, sum, fromMethod, withHooks };
