import { open } from 'node:fs/promises';
import { reasonOf, UsageError } from '@vetro/core';

export interface InputFile {
  readonly chunks: AsyncIterable<Buffer>;
  /** 0 for a pipe. */
  readonly sizeBytes: number;
  readonly readBytes: number;
}

const CAUSES: Readonly<Record<string, string>> = { ENOENT: 'there is no such file', EACCES: 'permission denied' };

/** Opens a file, or standard input for `-`, so that a wrong name fails before any server is reached. */
export async function openInput(path: string): Promise<InputFile> {
  if (path === '-') return { chunks: process.stdin, sizeBytes: 0, readBytes: 0 };
  const file = await open(path).catch((error) => {
    throw new UsageError(`Cannot read ${path}: ${CAUSES[error.code] ?? reasonOf(error)}`);
  });
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new UsageError(`Cannot read ${path}: it is a folder`);
  }
  const chunks = file.createReadStream();
  return {
    chunks,
    sizeBytes: stats.size,
    get readBytes() {
      return chunks.bytesRead;
    },
  };
}

export function checkEncoding(encoding: string | undefined): void {
  try {
    if (!/^utf-?32/i.test(encoding ?? '')) new TextDecoder(encoding);
  } catch {
    throw new UsageError(`--encoding: '${encoding}' is not known; it takes names such as windows-1251 or shift_jis`);
  }
}
