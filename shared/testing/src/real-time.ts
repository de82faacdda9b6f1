import timers from 'node:timers';

// Taken at load, so that a runner's fake timers do not stop the kit.
const { setImmediate, setTimeout } = timers;

export const realNow: () => number = performance.now.bind(performance);
export const soon = (callback: () => void): void => void setImmediate(callback);
export const nextTurn = (): Promise<void> => new Promise(soon);
/** Leaves the processor to whatever is being waited for. */
export const pause = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, 2));
