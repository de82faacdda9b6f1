import { decodeValue, type Envelope, isThenable, OpenMessage, sliceOf, type Telemetry } from '@vetro/core';
import type { MessageTrace, Observer } from '@vetro/telemetry';
import type { Activity } from './activity.js';
import { currentTask, Task } from './real-work.js';
import type { Visit } from './types.js';

interface Followed extends MessageTrace {
  readonly task: Task;
  readonly tags: Record<string, string | number | boolean>;
  /** Executors under way, one inside another. */
  depth: number;
}

/** What the runtime's passage holds beyond the observer's interface. */
interface Executed {
  readonly result?: { readonly message?: OpenMessage; readonly error?: unknown };
}

interface RecordedVisit extends Visit {
  readonly stopped: boolean;
}

function keysOf(envelope: Envelope): Record<string, unknown> {
  return Object.fromEntries(
    [...envelope.slices.keys()].map((name) => [name, decodeValue(sliceOf(envelope, name) as string)]),
  );
}

/** Stands where traces and metrics do, and keeps what it sees. */
export class Recorder {
  readonly visits: RecordedVisit[] = [];
  private readonly counts: { event: string; amount: number; label: string | undefined }[] = [];
  private readonly telemetry: Telemetry = {
    count: (event, amount = 1, label = undefined) => void this.counts.push({ event, amount, label }),
    tag() {},
    gauge() {},
    span: (_name, work) => work({}),
  };

  constructor(private readonly activity: Activity) {}

  counted(event: string, label?: string): number {
    return this.counts
      .filter((count) => count.event === event && (label === undefined || count.label === label))
      .reduce((sum, { amount }) => sum + amount, 0);
  }

  readonly observer: Observer = (_flow, stage) => ({
    telemetry: this.telemetry,
    take: ({ marks: { traceparent, tracestate } }): Followed => {
      const tags: Followed['tags'] = {};
      return {
        ...this.telemetry,
        tag: (name, value) => void Object.assign(tags, { [name]: value }),
        sampled: false,
        marks: { traceparent, tracestate },
        task: new Task(stage),
        tags,
        depth: 0,
      };
    },
    watch: (_step, parent, execute) => (parent ? this.watch(parent as Followed, execute) : execute()),
    done: (passage, ending) => {
      const { task, tags } = passage.trace as Followed;
      this.activity.executing.delete(task);
      const { message: left, error } = (passage as Executed).result ?? {};
      const envelope = ending === 'passed' && left ? left.seal() : passage.envelope;
      this.visits.push({
        id: envelope.id,
        stage,
        ending,
        message: new OpenMessage(envelope),
        keys: keysOf(envelope),
        tags,
        stopped: left?.stopped === true,
        ...(error !== undefined && ending !== 'duplicate' && { error }),
      });
    },
  });

  private watch(trace: Followed, execute: (telemetry: Telemetry) => unknown): unknown {
    const result = currentTask.run(trace.task, execute, trace);
    if (!isThenable(result)) return result;
    const { executing } = this.activity;
    trace.depth++;
    trace.task.wake();
    executing.add(trace.task);
    return Promise.resolve(result).finally(() => --trace.depth === 0 && executing.delete(trace.task));
  }
}
