import { copyFile, link, lstat, mkdir, rename, rm, utimes, writeFile } from 'node:fs/promises';
import { join, parse } from 'node:path';

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

/** Another taker may have moved it. */
export function unlessGone<Value>(work: Promise<Value>): Promise<Value | undefined> {
  return work.catch((error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
}

interface Places {
  readonly home: string;
  readonly done: string;
  readonly failed: string;
  readonly readySuffix: string | undefined;
}

/** A file that this process alone holds, until one of `done`, `fail`, `release` and `suspend` is called. */
export class ClaimedFile {
  /** Where to read it. */
  readonly path: string;
  private renewing: NodeJS.Timeout | undefined;

  constructor(
    /** The same after a crash, and new for each arrival. */
    readonly id: string,
    readonly name: string,
    readonly holder: string,
    private readonly places: Places,
  ) {
    this.path = join(holder, name);
  }

  hold(leaseMs: number): this {
    this.renewing = setInterval(() => utimes(this.holder, new Date(), new Date()).catch(() => {}), leaseMs / 3).unref();
    return this;
  }

  async done(): Promise<void> {
    await this.moveTo(this.places.done);
  }

  /** The reason is written beside it, as `<name>.error.txt`. */
  async fail(reason: string): Promise<void> {
    const path = await this.moveTo(this.places.failed);
    if (path) await writeFile(`${path}.error.txt`, `${reason}\n`);
  }

  /** Puts it back, to be claimed as a new arrival. If another file has its name by now, it is suspended instead. */
  async release(): Promise<void> {
    clearInterval(this.renewing);
    const { home, readySuffix } = this.places;
    const path = join(home, this.name);
    try {
      // Unlike a rename, a link never replaces a file.
      await link(this.path, path);
    } catch {
      return this.suspend();
    }
    if (readySuffix) await writeFile(path + readySuffix, '');
    await rm(this.holder, { recursive: true, force: true });
  }

  /** Lets the next taker have it at once, under the same id. */
  async suspend(): Promise<void> {
    clearInterval(this.renewing);
    await unlessGone(utimes(this.holder, 1, 1));
  }

  /** An earlier file of the same name is kept. Returns nothing if the claim was lost. */
  private async moveTo(folder: string): Promise<string | undefined> {
    clearInterval(this.renewing);
    await mkdir(folder, { recursive: true });
    const { name, ext } = parse(this.name);
    const isTaken = await unlessGone(lstat(join(folder, this.name)));
    const path = join(folder, isTaken ? `${name}.${this.id.slice(0, 8)}${ext}` : this.name);
    const moving = rename(this.path, path).catch((error) =>
      codeOf(error) === 'EXDEV' ? copyFile(this.path, path) : Promise.reject(error),
    );
    const moved = await unlessGone(moving.then(() => path));
    await rm(this.holder, { recursive: true, force: true });
    return moved;
  }
}
