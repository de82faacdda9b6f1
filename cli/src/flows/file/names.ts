import { nearest } from '../nearest.js';
import type { Position } from '../position.js';
import type { Problems, Text } from './tree.js';

/** The things of one kind that a file can name: those of its module, and its own, which take their place. */
export class Names<Thing> {
  private readonly things: Map<string, Thing | undefined>;
  private readonly declared = new Set<string>();

  constructor(
    private readonly kind: string,
    exported: Iterable<readonly [string, Thing]>,
    private readonly problems: Problems,
  ) {
    this.things = new Map(exported);
  }

  /** A thing that could not be made keeps its name, so that its uses are not reported too. */
  declare(at: Position, name: string | undefined, make: (name: string) => Thing | undefined): void {
    if (name === undefined) return;
    if (this.declared.has(name)) this.problems.add(at, `The ${this.kind} '${name}' is declared twice`);
    this.declared.add(name);
    this.things.set(
      name,
      this.problems.trying(at, () => make(name)),
    );
  }

  find(named: Text | undefined): Thing | undefined {
    if (!named) return undefined;
    const { at, text } = named;
    if (this.things.has(text)) return this.things.get(text);
    return this.problems.add(at, `There is no ${this.kind} '${text}'.${nearest(text, this.things.keys())}`);
  }
}
