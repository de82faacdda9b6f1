/** The most that a subscription keeps in memory, give or take a message, however large its capacity. */
export const MAX_HELD_BYTES = 64 * 1024 * 1024;
