import type { GroupStore, StoredGroup } from './repository.js';
import type { Update } from './update.js';

export const GROUPS_A_PAGE = 500;
/** What one transaction sends on, unless one group alone is larger. */
const BYTES_A_PAGE = 8 * 1024 * 1024;

/** The first of the groups, as many as one transaction should send on. */
export function affordable(groups: readonly StoredGroup[]): StoredGroup[] {
  let bytes = 0;
  return groups.filter((group, at) => {
    bytes += group.bytes;
    return bytes <= BYTES_A_PAGE || at === 0;
  });
}

export async function* openGroups(store: GroupStore): AsyncGenerator<StoredGroup[]> {
  for (let after = ''; ; ) {
    const page = await store.list(after, GROUPS_A_PAGE);
    if (page.length > 0) yield page;
    if (page.length < GROUPS_A_PAGE) return;
    after = (page.at(-1) as StoredGroup).key;
  }
}

/** Completes the open groups of all other keys. The first page goes on at once; the sweep sends the rest. */
export async function flushOthers(update: Update, own: ReadonlySet<string>, at: number): Promise<void> {
  let isFirst = true;
  for await (const page of openGroups(update.store)) {
    const others = page.filter(({ key }) => !own.has(key));
    const atOnce = new Set(isFirst ? affordable(others).map(({ key }) => key) : []);
    isFirst = false;
    if (others.length === 0) continue;
    await update.change(
      others.map(({ key }) => key),
      {
        apply(ledger, keys) {
          // An overdue group keeps its own reason, where this transaction can afford to send it.
          if (atOnce.size === others.length) ledger.endDue();
          for (const key of keys) {
            if (atOnce.has(key)) ledger.end(key, 'force', at);
            else ledger.endLater(key);
          }
        },
      },
    );
  }
}
