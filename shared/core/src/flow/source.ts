import type { Dependency } from '../dependency.js';
import type { FieldError } from '../errors.js';
import type { Migration } from '../sql.js';
import type { BackgroundContext } from './context.js';

/** Starts messages from somewhere other than a queue. It runs in every worker of the flow's first stage. */
export interface Source {
  readonly name: string;
  readonly uses?: readonly Dependency[];
  /** Tables of its own, under the name that their versions are counted by. */
  readonly migrations?: { readonly owner: string; readonly list: readonly Migration[] };
  /** Runs until `signal` aborts. After an error it is started again. */
  run(context: SourceContext): Promise<void>;
}

/** What a source's `run` is given. */
export interface SourceContext extends BackgroundContext {
  /** Resolves once the messages are durably queued. */
  send(messages: readonly Incoming[]): Promise<void>;
  /** Also waits for each outcome. It is `undefined` where the stage stopped first. */
  submit(messages: readonly Incoming[]): Promise<(Outcome | undefined)[]>;
}

/** A message for the flow's entrance. */
export interface Incoming {
  /** A value that is sent as JSON, or the bytes of a JSON document. */
  readonly body: unknown;
  /** Counts unless the flow takes an id from the body. Without either, a new one is made. */
  readonly id?: string | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
}

/** How a message ended. */
export type Outcome =
  | { readonly status: 'created' | 'duplicate'; readonly id: string; readonly reply?: Reply | undefined }
  | {
      readonly status: 'conflict' | 'rejected' | 'failed';
      readonly id: string;
      readonly stage: string;
      readonly code: string;
      readonly reason: string;
      readonly fields: readonly FieldError[];
    };

/** The answer that a flow gave. `readReply` gives its body. */
export interface Reply {
  /** @internal See `bodyText`. */
  readonly body: string;
  readonly contentType: string;
  readonly status?: number | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
}
