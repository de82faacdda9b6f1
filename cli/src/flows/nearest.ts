const MOST_LISTED = 12;
const LONGEST_COMPARED = 200;

/** Edits from one text to the other, where swapping two neighbours counts as one. */
function distance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, at) => at)];
  const cell = (row: number, column: number): number => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= from.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= to.length; j++) {
      const changed = cell(i - 1, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1);
      const swapped = from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1] ? cell(i - 2, j - 2) + 1 : changed;
      row.push(Math.min(cell(i - 1, j) + 1, cell(i, j - 1) + 1, changed, swapped));
    }
  }
  return cell(from.length, to.length);
}

/** The known name that a mistyped one most likely stands for. */
export function closest(name: string, known: Iterable<string>): string | undefined {
  const typed = name.toLowerCase().slice(0, LONGEST_COMPARED);
  const [best] = [...known]
    .map((candidate) => ({ candidate, edits: distance(typed, candidate.toLowerCase()) }))
    .filter(({ candidate, edits }) => edits <= Math.max(typed.length, candidate.length) / 2)
    .sort((a, b) => a.edits - b.edits);
  return best?.candidate;
}

/** A sentence to follow "unknown name": the nearest match, or else the choices. */
export function nearest(name: string, known: Iterable<string>): string {
  const names = [...new Set(known)];
  const match = closest(name, names);
  if (match !== undefined) return ` Did you mean '${match}'?`;
  return names.length > 0 && names.length <= MOST_LISTED ? ` Choose from ${names.join(', ')}.` : '';
}
