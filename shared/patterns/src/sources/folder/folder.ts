import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { mkdir, readdir, rename, rm, rmdir, stat, utimes } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { NEEDED, OPTIONAL, type Rules, UsageError } from '@vetro/core';
import { z } from 'zod';
import { ClaimedFile, unlessGone } from './claimed-file.js';

/** Which files of a folder are taken, and where they go. */
export interface FolderOptions {
  /** One name, or a test of names. Hidden files and those ending in `.tmp`, `.part` and the like are never taken. */
  readonly include?: string | RegExp | ((name: string) => boolean);
  /** How long a file must have gone unchanged, in real time. 1,000 unless set. */
  readonly settleMs?: number;
  /** Such as `.ready`: `a.csv` is then taken only once `a.csv.ready` is there. */
  readonly readySuffix?: string;
  /** Relative to the folder. `done` unless set. */
  readonly done?: string;
  /** Relative to the folder. `failed` unless set. */
  readonly failed?: string;
  /** How long after a worker's death its files are taken over. 30,000 unless set. */
  readonly leaseMs?: number;
}

const { atLeast, text } = OPTIONAL;

export const FOLDER_RULES: Rules<FolderOptions> = {
  include: z
    .union([z.string(), z.instanceof(RegExp), NEEDED.call], 'must be a name, a pattern or a function')
    .optional(),
  settleMs: atLeast(0),
  readySuffix: text,
  done: text,
  failed: text,
  leaseMs: atLeast(1),
};

export const absolutePath = (path: string | URL): string => resolve(path instanceof URL ? fileURLToPath(path) : path);

const UNFINISHED = /^[.~]|(\.(tmp|temp|part|partial|filepart|crdownload|swp)|~)$/i;
/** Many programs create a file well before they write to it. */
const EMPTY_PATIENCE = 30;

/**
 * Hands each file of a folder to one taker, among any number of processes. A claim is a rename into
 * `.claimed/<id>_<token>/`, whose time of change is the lease, so the id outlives a crash and no later file shares it.
 */
export class Folder {
  readonly path: string;
  private readonly claims: string;
  private readonly places: { readonly home: string; readonly done: string; readonly failed: string };
  private readonly leaseMs: number;

  constructor(
    path: string | URL,
    private readonly options: FolderOptions = {},
  ) {
    const { done = 'done', failed = 'failed', leaseMs = 30_000 } = options;
    this.path = absolutePath(path);
    this.claims = join(this.path, '.claimed');
    this.places = { home: this.path, done: resolve(this.path, done), failed: resolve(this.path, failed) };
    this.leaseMs = leaseMs;
    if (this.places.done === this.path || this.places.failed === this.path)
      throw new UsageError(`${this.path}: done and failed must be other folders, or files would be read for ever`);
  }

  /** Takes up to `limit` files: abandoned ones, then settled ones by name. The caller must end each claim. */
  async claim(limit = 1): Promise<ClaimedFile[]> {
    await mkdir(this.claims, { recursive: true });
    const files: ClaimedFile[] = [];
    const abandoned = (await readdir(this.claims)).map((claim) => () => this.takeOver(claim));
    const names = (await readdir(this.path)).filter((name) => this.includes(name)).sort();
    try {
      for (const take of [...abandoned, ...names.map((name) => () => this.take(name))]) {
        if (files.length >= limit) break;
        const file = await take();
        if (file) files.push(file);
      }
    } catch (error) {
      if (files.length === 0) throw error;
    }
    return files;
  }

  private includes(name: string): boolean {
    const { include, readySuffix } = this.options;
    if (typeof include === 'string') return name === include;
    if (UNFINISHED.test(name) || (readySuffix && name.endsWith(readySuffix))) return false;
    return include instanceof RegExp ? name.search(include) >= 0 : (include?.(name) ?? true);
  }

  private async isSettled(path: string, { size, ctimeMs }: Stats): Promise<boolean> {
    const { settleMs = 1000, readySuffix } = this.options;
    if (readySuffix) return (await unlessGone(stat(path + readySuffix))) !== undefined;
    // A copy can carry an old time of modification, but never an old ctime.
    return settleMs === 0 || Date.now() - ctimeMs >= settleMs * (size === 0 ? EMPTY_PATIENCE : 1);
  }

  private async take(name: string): Promise<ClaimedFile | undefined> {
    const path = join(this.path, name);
    const stats = await unlessGone(stat(path));
    if (!stats?.isFile() || !(await this.isSettled(path, stats))) return undefined;
    const file = this.claimed(randomUUID(), name);
    await mkdir(file.holder);
    if (!(await unlessGone(rename(path, file.path).then(() => true)))) return void (await rmdir(file.holder));
    if (this.options.readySuffix) await rm(path + this.options.readySuffix, { force: true });
    return file.hold(this.leaseMs);
  }

  private async takeOver(claim: string): Promise<ClaimedFile | undefined> {
    const holder = join(this.claims, claim);
    const stats = await unlessGone(stat(holder));
    if (!stats?.isDirectory() || Date.now() - stats.mtimeMs < this.leaseMs) return undefined;
    const [name] = (await unlessGone(readdir(holder))) ?? [];
    if (name === undefined) return void (await unlessGone(rmdir(holder)));
    if (!this.includes(name)) return undefined;
    const file = this.claimed(claim.split('_')[0] as string, name);
    // Renewed first, or it would look abandoned under its new name too.
    await unlessGone(utimes(holder, new Date(), new Date()));
    return unlessGone(rename(holder, file.holder).then(() => file.hold(this.leaseMs)));
  }

  private claimed(id: string, name: string): ClaimedFile {
    const holder = join(this.claims, `${id}_${randomUUID().slice(0, 8)}`);
    return new ClaimedFile(id, name, holder, { ...this.places, readySuffix: this.options.readySuffix });
  }
}
