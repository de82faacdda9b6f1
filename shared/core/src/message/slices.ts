export const FIELD = '\x1f';

const NOTHING: readonly never[] = [];

/** An envelope's slices by key name. It never changes. */
export class Slices {
  static readonly NONE = new Slices('', NOTHING, NOTHING);

  // Those that came from a queue stay where they lie in its text: a stage reads few, and passes the rest on as one piece.
  private constructor(
    private readonly text: string,
    /** Where the separator before each name and each slice stands in `text`. */
    private readonly cuts: readonly number[],
    /** Names and slices in turn, none of them in `text`. */
    private readonly added: readonly string[],
  ) {}

  /** Those that `encode` wrote, from `start` to the end of the text. */
  static decode(text: string, start: number): Slices {
    const cuts: number[] = [];
    for (let at = text.indexOf(FIELD, start); at >= 0; at = text.indexOf(FIELD, at + 1)) cuts.push(at);
    if (cuts.length % 2 !== 0) throw new Error('a slice is cut short');
    return new Slices(text, cuts, NOTHING);
  }

  static of(name: string, slice: string): Slices {
    return new Slices('', NOTHING, [name, slice]);
  }

  get size(): number {
    return (this.cuts.length + this.added.length) / 2;
  }

  has(name: string): boolean {
    return this.inAdded(name) >= 0 || this.inText(name) >= 0;
  }

  get(name: string): string | undefined {
    const added = this.inAdded(name);
    if (added >= 0) return this.added[added + 1];
    const cut = this.inText(name);
    return cut < 0 ? undefined : this.field(cut + 1);
  }

  keys(): string[] {
    const names: string[] = [];
    for (let at = 0; at < this.cuts.length; at += 2) names.push(this.field(at));
    for (let at = 0; at < this.added.length; at += 2) names.push(this.added[at] as string);
    return names;
  }

  /** With these as well, each in place of any of its name. */
  with(changes: ReadonlyMap<string, string>): Slices {
    const added = this.added.slice();
    for (const name of changes.keys()) {
      if (this.has(name)) return this.only(this.keys().filter((other) => !changes.has(other))).with(changes);
      added.push(name, changes.get(name) as string);
    }
    return new Slices(this.text, this.cuts, added);
  }

  only(names: readonly string[]): Slices {
    const added: string[] = [];
    for (const name of names) {
      const slice = this.get(name);
      if (slice !== undefined) added.push(name, slice);
    }
    return new Slices('', NOTHING, added);
  }

  encode(): string {
    let text = this.text.slice(this.cuts[0] ?? this.text.length);
    for (const field of this.added) text += FIELD + field;
    return text;
  }

  private field(index: number): string {
    return this.text.slice((this.cuts[index] as number) + 1, this.cuts[index + 1]);
  }

  private inAdded(name: string): number {
    for (let at = 0; at < this.added.length; at += 2) if (this.added[at] === name) return at;
    return -1;
  }

  private inText(name: string): number {
    const { cuts, text } = this;
    for (let at = 0; at < cuts.length; at += 2) {
      const start = (cuts[at] as number) + 1;
      if (cuts[at + 1] === start + name.length && text.startsWith(name, start)) return at;
    }
    return -1;
  }
}
