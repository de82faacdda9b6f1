import { createHash } from 'node:crypto';

/** Seeded draws. Dice with different names are independent, so one's draws do not shift another's. */
export class Dice {
  private throws = 0;

  constructor(private readonly name: string) {}

  between(least: number, most: number): number {
    const bytes = createHash('sha1')
      .update(`${this.name}/${this.throws++}`)
      .digest();
    return least + (bytes.readUInt32BE() % (most - least + 1));
  }

  pick<Item>(items: readonly Item[]): Item | undefined {
    return items[this.between(0, Math.max(items.length - 1, 0))];
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const left = [...items];
    return items.flatMap(() => left.splice(this.between(0, left.length - 1), 1));
  }
}
