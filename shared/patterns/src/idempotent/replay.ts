// A replayed rejection enters the flow again, and meets the consumer that recorded it as done the first time.
// It must get past that consumer without running its steps again, and with the keys that those steps gave it.

import { type Context, digest, type OpenMessage } from '@vetro/core';

/** Runs the consumer's steps, and notes in the message's marks which keys they set. */
export async function rememberingKeys(message: OpenMessage, key: string, run: () => Promise<void>): Promise<void> {
  const before = new Map(message.changes);
  await run();
  const slices = [...(message.changes ?? [])].filter(([name, slice]) => before.get(name) !== slice);
  message.mark({ consumed: { ...message.marks.consumed, [digest(key)]: slices } });
}

/** Returns false if the message is not such a replay, and so is an ordinary duplicate. */
export async function passAsReplay(message: OpenMessage, key: string, { replay }: Context): Promise<boolean> {
  if (!replay?.hasPassedHere) return false;
  const slices = (await replay.earlierMarks()).consumed?.[digest(key)];
  if (!slices) {
    // An edit has changed the consumer's id to one that another message has used.
    if (replay.isEdited && !replay.rehearsal) return false;
    replay.rehearsal?.keepStoredKeys();
    return true;
  }
  for (const [name, slice] of slices) message.setSlice(name, slice);
  message.mark({ consumed: { ...message.marks.consumed, [digest(key)]: slices } });
  return true;
}
