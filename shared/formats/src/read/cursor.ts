import { countLineEnds } from './record.js';

/** A place in a stream of text, with a bounded look ahead. */
export class Cursor {
  /** What has been read and not yet taken. */
  ahead = '';
  line = 1;
  readonly #pieces: AsyncGenerator<string>;

  constructor(pieces: AsyncGenerator<string>) {
    this.#pieces = pieces;
  }

  /** Reads one more piece. False at the end. */
  async readMore(): Promise<boolean> {
    const next = await this.#pieces.next();
    if (!next.done) this.ahead += next.value;
    return !next.done;
  }

  /** Looks ahead by this many characters, or fewer if that is enough or the text ends. */
  async peek(characters: number, isEnough?: (ahead: string) => boolean): Promise<string> {
    while (this.ahead.length < characters && !isEnough?.(this.ahead) && (await this.readMore()));
    return this.ahead;
  }

  take(characters: number): string {
    const text = this.ahead.slice(0, characters);
    this.ahead = this.ahead.slice(characters);
    this.line += countLineEnds(text);
    return text;
  }

  /** Moves to the next character that is not white space and gives it, without taking it. */
  async skipSpace(): Promise<string | undefined> {
    do {
      const at = this.ahead.search(/\S/);
      this.take(at === -1 ? this.ahead.length : at);
    } while (!this.ahead && (await this.readMore()));
    return this.ahead[0];
  }

  /** Takes text up to the index that `findEnd` gives (-1: not in this piece), keeping little more than `most`. */
  async takeUntil(findEnd: (piece: string) => number, most: number): Promise<{ text: string; isWhole: boolean }> {
    let text = '';
    do {
      const end = findEnd(this.ahead);
      const piece = this.take(end === -1 ? this.ahead.length : end);
      if (text.length <= most) text += piece;
      if (end !== -1) return { text, isWhole: true };
    } while (await this.readMore());
    return { text, isWhole: false };
  }

  /** Takes everything that is left, a piece at a time. */
  async *rest(): AsyncGenerator<string> {
    do {
      while (this.ahead) yield this.take(65_536);
    } while (await this.readMore());
  }

  async close(): Promise<void> {
    await this.#pieces.return(undefined);
  }
}
