const PAGE_SIZE = 25;

/** Reads one row more than it shows, to know whether another page follows. */
export async function pageOf<Row>(read: (limit: number) => Promise<Row[]>): Promise<{ rows: Row[]; more: boolean }> {
  const rows = await read(PAGE_SIZE + 1);
  return { rows: rows.slice(0, PAGE_SIZE), more: rows.length > PAGE_SIZE };
}
