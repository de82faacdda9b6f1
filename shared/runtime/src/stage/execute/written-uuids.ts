import { inspect } from 'node:util';

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi;
const IN_FULL = { depth: null, maxArrayLength: null, maxStringLength: null, customInspect: false };

/**
 * The UUIDs in the effects that a rehearsal discards. An executor that makes an id with `randomUUID()` makes another
 * when it runs again, but the rows and outputs that stand have the first one.
 */
export class WrittenUuids {
  private readonly uuids = new Set<string>();

  note(effect: unknown): void {
    for (const [uuid] of inspect(effect, IN_FULL).matchAll(UUID)) this.uuids.add(uuid);
  }

  /** Replaces each written UUID in a key's fresh value with the one that the stored value has in the same position. */
  restore(fresh: string, stored: string | undefined): string {
    const earlier = stored?.match(UUID);
    if (!earlier || earlier.length !== fresh.match(UUID)?.length) return fresh;
    let at = -1;
    return fresh.replace(UUID, (uuid) => {
      at++;
      return this.uuids.has(uuid) ? (earlier[at] as string) : uuid;
    });
  }
}
