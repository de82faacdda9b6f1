import { UsageError } from '@vetro/core';
import type { TopicSpec } from '../../endpoints.js';
import type { Cluster, Layout, Layouts } from '../cluster/cluster.js';
import { missingRight, missingTopic } from '../cluster/fixes.js';
import { nameProblemOf, type Topics } from '../cluster/topics.js';

/** The topics that a subscription reads, and where it begins in a partition that has no committed offset. */
export interface Selection {
  /** The topics belong to somebody else, so other clients may be in the group and no record is a pack. */
  readonly isForeign: boolean;
  readonly isPattern: boolean;
  readonly start: TopicSpec['start'];
  /** The result of the last `load`. */
  readonly layouts: Layouts;
  /** Names the topics that the last `load` left out because they are missing or forbidden. */
  readonly problem: UsageError | undefined;
  load(): Promise<Layouts>;
  /** Whether the partition was created after the first `load`. */
  isNew(topic: string, partition: number): boolean;
}

/** One of Vetro's own queues. */
export function queueSelection(topics: Topics, name: string): Selection {
  const selection = {
    isForeign: false,
    isPattern: false,
    start: 'earliest' as const,
    layouts: new Map<string, Layout>(),
    problem: undefined,
    async load(): Promise<Layouts> {
      selection.layouts = new Map([[name, await topics.load(name)]]);
      return selection.layouts;
    },
    isNew: () => false,
  };
  return selection;
}

// A list of all topics describes every partition in the cluster, so a larger cluster is asked less often.
const LIST_MS_PER_PARTITION = 5;
const MIN_LIST_MS = 1000;
const MAX_LIST_MS = 300_000;

/** Topics that Vetro does not own, by name or by pattern. A topic that cannot be read does not hold up the others. */
export class ForeignSelection implements Selection {
  readonly isForeign = true;
  readonly start: TopicSpec['start'];
  layouts: Layouts = new Map();
  problem: UsageError | undefined;
  readonly #cluster: Cluster;
  readonly #spec: TopicSpec;
  readonly #pattern: RegExp | undefined;
  #names: readonly string[] = [];
  #listAt = 0;
  #loading: Promise<Layouts> | undefined;
  #first: { readonly layouts: Layouts; readonly forbidden: ReadonlySet<string> } | undefined;

  constructor(cluster: Cluster, spec: TopicSpec) {
    const { topics, start } = spec;
    this.#cluster = cluster;
    this.#spec = spec;
    this.start = start;
    // With the flag `g` or `y`, each test would begin where the last one ended.
    if (topics instanceof RegExp)
      this.#pattern = new RegExp(`^(?:${topics.source})$`, topics.flags.replace(/[gy]/g, ''));
    else this.#names = [...new Set(topics)].sort();
  }

  get isPattern(): boolean {
    return this.#pattern !== undefined;
  }

  /** Callers at the same time share one question. */
  load(): Promise<Layouts> {
    this.#loading ??= this.#load().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  isNew(topic: string, partition: number): boolean {
    if (!this.#first || this.#first.forbidden.has(topic)) return false;
    const first = this.#first.layouts.get(topic);
    return !first || first.id !== this.layouts.get(topic)?.id || partition >= first.leaders.length;
  }

  async #load(): Promise<Layouts> {
    if (this.#pattern) await this.#list(this.#pattern);
    const nameProblem = this.#names.map(nameProblemOf).find(Boolean);
    if (nameProblem) throw new UsageError(nameProblem);

    const found = await this.#cluster.describe(this.#names);
    const layouts = new Map<string, Layout>();
    const forbidden = new Set<string>();
    const problems: string[] = [];
    for (const name of this.#names) {
      const topic = found.get(name) ?? 'missing';
      if (topic === 'missing') {
        if (!this.#pattern) problems.push(missingTopic(this.#cluster, name));
      } else if (topic === 'hidden' || !topic.canRead) {
        forbidden.add(name);
        problems.push(missingRight(this.#cluster, 'Read', 'topic', name));
      } else layouts.set(name, topic);
    }
    this.#first ??= { layouts, forbidden };
    this.layouts = layouts;
    this.problem = problems.length > 0 ? new UsageError(problems.join('. ')) : undefined;
    return layouts;
  }

  async #list(pattern: RegExp): Promise<void> {
    if (performance.now() < this.#listAt) return;
    const { names, partitions } = await this.#cluster.listTopics();
    this.#names = names.filter((name) => pattern.test(name) && !this.#spec.isExcluded(name)).sort();
    this.#listAt = performance.now() + Math.min(MAX_LIST_MS, Math.max(MIN_LIST_MS, partitions * LIST_MS_PER_PARTITION));
  }
}
