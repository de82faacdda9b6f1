/** Nests partitions under their topics, as requests do. The first partition stays first. */
export function byTopic<Item extends { readonly topic: string }, Entry>(
  items: readonly Item[],
  entryOf: (item: Item) => Entry,
): { topic: string; partitions: Entry[] }[] {
  const topics = new Map<string, Entry[]>();
  for (const item of items) {
    const partitions = topics.get(item.topic);
    if (partitions) partitions.push(entryOf(item));
    else topics.set(item.topic, [entryOf(item)]);
  }
  return Array.from(topics, ([topic, partitions]) => ({ topic, partitions }));
}
