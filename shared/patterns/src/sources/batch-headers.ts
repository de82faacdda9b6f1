/** Where a message stands among those of one poll or file. */
export function batchHeaders(index: number, size: number): Record<string, string> {
  return { 'batch-index': String(index), 'batch-size': String(size), 'batch-complete': String(index === size - 1) };
}
