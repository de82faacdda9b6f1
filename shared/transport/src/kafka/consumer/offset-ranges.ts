import { deflateRawSync, inflateRawSync } from 'node:zlib';

/** The offsets from `start` up to, but not including, `end`. Lists of ranges are ascending and do not overlap. */
export interface OffsetRange {
  readonly start: number;
  readonly end: number;
}

/** Covers eight million offsets, and bounds the work of writing or reading a bitmap. */
const MAX_BITMAP_BYTES = 1024 * 1024;

/** The parts of the ranges that lie from `start` up to `end`. */
export function clipRanges(ranges: readonly OffsetRange[], start: number, end: number): OffsetRange[] {
  return ranges
    .map((range) => ({ start: Math.max(range.start, start), end: Math.min(range.end, end) }))
    .filter((range) => range.start < range.end);
}

export function countOffsets(ranges: readonly OffsetRange[]): number {
  return ranges.reduce((sum, { start, end }) => sum + end - start, 0);
}

/**
 * Writes the ranges as a deflated bitmap in base64url, with one bit for each offset from `base` on. Long runs compress
 * to almost nothing, and the most irregular pattern costs about one character for six offsets. Returns undefined if
 * there are no ranges or they reach too far.
 */
export function encodeRanges(ranges: readonly OffsetRange[], base: number): string | undefined {
  const bytes = Math.ceil(((ranges.at(-1)?.end ?? base) - base) / 8);
  if (bytes <= 0 || bytes > MAX_BITMAP_BYTES) return undefined;
  const bitmap = Buffer.alloc(bytes);
  for (const { start, end } of ranges) {
    for (let bit = start - base; bit < end - base; bit++) bitmap[bit >> 3] = (bitmap[bit >> 3] ?? 0) | (1 << (bit & 7));
  }
  return deflateRawSync(bitmap).toString('base64url');
}

/** Text that cannot be read gives no ranges, because delivering a record twice is safe and skipping one is not. */
export function decodeRanges(text: string, base: number): OffsetRange[] {
  let bitmap: Buffer;
  try {
    bitmap = inflateRawSync(Buffer.from(text, 'base64url'), { maxOutputLength: MAX_BITMAP_BYTES });
  } catch {
    return [];
  }
  const ranges: OffsetRange[] = [];
  let start: number | undefined;
  // The loop goes one bit past the end, which closes the last range.
  for (let bit = 0; bit <= bitmap.length * 8; bit++) {
    if ((bitmap[bit >> 3] ?? 0) & (1 << (bit & 7))) start ??= base + bit;
    else if (start !== undefined) {
      ranges.push({ start, end: base + bit });
      start = undefined;
    }
  }
  return ranges;
}
