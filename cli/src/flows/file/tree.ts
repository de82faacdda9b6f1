import { isUsageError } from '@vetro/core';
import { located, type Position } from '../position.js';

/** What XML and YAML are both read into. Every value is text until the flow file's shape says otherwise. */
export type Node = Text | List | Fields;

export interface Text {
  readonly at: Position;
  readonly text: string;
}

export interface List {
  readonly at: Position;
  readonly items: readonly Node[];
}

export interface Fields {
  readonly at: Position;
  readonly fields: readonly Field[];
}

export interface Field {
  readonly at: Position;
  readonly name: string;
  readonly value: Node;
}

const MOST_SHOWN = 50;

/** One file's problems. Reading goes on after each, so that all are reported at once. */
export class Problems {
  private readonly found: { at: Position; text: string }[] = [];

  add(at: Position, text: string): undefined {
    this.found.push({ at, text });
  }

  /** Reports a `UsageError` of `make` as problems at this place. */
  trying<Made>(at: Position, make: () => Made): Made | undefined {
    try {
      return make();
    } catch (error) {
      if (!isUsageError(error)) throw error;
      for (const problem of error.problems) this.add(at, problem);
      return undefined;
    }
  }

  /** In the order of their lines. */
  get lines(): string[] {
    const sorted = this.found.toSorted((a, b) => (a.at.line ?? 0) - (b.at.line ?? 0));
    const lines = [...new Set(sorted.map(({ at, text }) => located(at, text)))];
    const more = lines.length - MOST_SHOWN;
    return more > 0 ? [...lines.slice(0, MOST_SHOWN), `and ${more} more`] : lines;
  }
}
