// The delivery rules as code: no batching, no queues, one message at a time.
//
// Workers, outages, crashes and stops do not appear here, because they must change nothing (rules 3, 6 and 8). Nor do
// transactions: a message takes effect whole and alone, or not at all (rules 1 and 2).

import { ATTEMPTS, answeringStagesOf, type Case, hasStep, SHARED, type StageSpec, stagesOf } from './case.js';
import { Expectation, type ExpectedFailure, type Message, type RoundFacts } from './expectation.js';
import { Attempt, type Output } from './interpret-steps.js';
import { aggregateOf, entryOf, GROUP_SIZE, groupOf, type Item, partsOf, rootOf } from './item.js';

/** What a stage remembers of a message that it has committed. */
interface InboxRow {
  readonly version: number;
  /** Set if the stage changed the trail. */
  readonly trail: string | undefined;
  readonly published: number | undefined;
  readonly isStopped: boolean;
}

export class Interpreter {
  readonly failures: ExpectedFailure[] = [];
  /** The members of each open group. */
  readonly groups = new Map<string, string[]>();
  /** The references that an idempotent consumer has let through, each behind its stage's number. */
  readonly consumed = new Set<string>();
  /** Of those, the ones from this round, which a fault of an earlier round cannot have lost. */
  private readonly justConsumed = new Set<string>();
  private readonly inbox = new Map<string, InboxRow>();
  private readonly stages: readonly StageSpec[];
  private readonly answering: number;
  private facts!: RoundFacts;
  private expected = new Expectation();

  constructor(testCase: Case) {
    this.stages = stagesOf(testCase);
    this.answering = answeringStagesOf(testCase);
  }

  /** The calls that follow add to the expectation that this returns. */
  startRound(facts: RoundFacts): Expectation {
    this.facts = facts;
    this.justConsumed.clear();
    this.expected = new Expectation();
    return this.expected;
  }

  send(item: Item, caller: string): void {
    this.enter(0, { item, trail: '', caller, supersedes: [] });
  }

  /** Rule 5: the failure stays open unless the replay passes the stage where it failed. */
  replay(failure: ExpectedFailure, edited?: Item): void {
    const { stage, message, output } = failure;
    if (output) {
      // Rule 7: the replay of a refused output only sends that output again.
      failure.status = 'replayed';
      this.expected.events.add('replay of a refused output');
      this.publish(stage, message, { ...output, isRefused: this.facts.isRefused(output.body) });
      return;
    }
    const supersedes = [...message.supersedes, message.item.version];
    const isRequest = message.item.id.startsWith('msg') && !message.item.id.includes('/');
    const resumes = !edited && (failure.code === 'fault' || stage >= this.answering || !isRequest);
    if (resumes) this.enter(stage, { ...message, caller: undefined, replayOf: failure });
    else this.enter(0, { item: edited ?? message.item, trail: '', supersedes, replayOf: failure });
  }

  private enter(at: number, message: Message): void {
    const { item, replayOf } = message;
    const row = this.inbox.get(`${at} ${item.id}`);
    if (!row) {
      const attempt = this.execute(at, message);
      if (attempt) this.commit(at, message, attempt);
      return;
    }

    // Rule 4: the stage has committed this id, so nothing takes effect here, whatever the executors decide now.
    const isOnce = this.isOnce(at);
    const isSameRequest = row.version === item.version || message.supersedes.includes(row.version);
    const failedLater = replayOf !== undefined && replayOf.stage > at;
    this.expected.events.add(`${failedLater ? 'replay' : 'repeat'} at a ${isOnce ? 'once' : 'committed'} stage`);
    let trail = row.trail ?? message.trail;
    if (isSameRequest && failedLater && !isOnce) {
      // Rule 5: a replay is executed again for fresh keys. If that run fails or stops, the stored keys go on instead.
      const { failure, keys } = this.attempt(at, message, 1, false);
      if (!failure && !keys.isStopped && !row.isStopped && keys.trail !== message.trail) trail = keys.trail;
    } else if (!isOnce || this.facts.mayHaveForgotten) {
      // The rules let a stage find out by executing, unless it has a `once` step and Redis remembers the id.
      const { wasSkipped } = this.attempt(at, message, 1, true);
      // The one exception: a consumer with no steps ends the flow for any body under an id that it knows.
      if (wasSkipped && !replayOf && hasStep(this.stages[at] as StageSpec, 'idempotent filter')) {
        this.leave(at, { ...message, isRepeat: true }, true, true);
        return;
      }
    }
    // A repeat goes on up to the caller's answer, because a later stage may have failed it the first time.
    const goesOn = !row.isStopped && (at < this.answering - 1 || failedLater);
    if (isSameRequest)
      this.leave(at, { ...message, trail, published: row.published ?? message.published, isRepeat: true }, !goesOn);
    else this.fail(at, message, 'conflict', 1);
  }

  /** Rules 3 and 6: a message runs again only after its own attempt has failed, and a failure is stored in the end. */
  private execute(at: number, message: Message): Attempt | undefined {
    for (let number = 1; ; number++) {
      const attempt = this.attempt(at, message, number, false);
      const failure = attempt.failure ?? attempt.writeFailure;
      if (!failure) return attempt;
      if (failure.code !== 'fault' || number === ATTEMPTS) return void this.fail(at, message, failure.code, number);
      this.expected.retried.add(rootOf(message.item.id));
    }
  }

  private attempt(at: number, { item, trail, replayOf }: Message, number: number, isOptional: boolean): Attempt {
    return new Attempt(item, trail, {
      stage: this.stages[at] as StageSpec,
      round: this.facts.round,
      attempt: number,
      hasPassedHere: replayOf !== undefined && replayOf.stage > at,
      isConsumed: (reference) =>
        this.justConsumed.has(`${at} ${reference}`) ||
        (this.consumed.has(`${at} ${reference}`) && this.facts.remembers(at, reference)),
      onRun: (step, part) => this.expected.addRun(`${step.name} ${part.id}`, number, isOptional),
    });
  }

  private commit(at: number, message: Message, attempt: Attempt): void {
    const stage = this.stages[at] as StageSpec;
    const { item, trail, isStopped } = attempt.keys;
    for (const value of attempt.rows) this.expected.rows.push({ stage: stage.name, id: item.id, key: item.key, value });
    const published = this.publishAll(at, message, attempt.outputs);
    const emitted = isStopped ? [] : this.emit(stage.ending, { ...message, trail });
    if (attempt.consumed) for (const set of [this.consumed, this.justConsumed]) set.add(`${at} ${attempt.consumed}`);
    if (attempt.wasSkipped) this.expected.events.add('duplicate at an idempotent consumer');

    // Rule 4: a stage remembers a message that stores anything there, and one that goes on to `afterwards`.
    const goesToAfterwards = at === this.answering - 1 && at < this.stages.length - 1 && !isStopped;
    const writes = attempt.rows.length > 0 || (stage.ending === 'aggregate' && !isStopped);
    const stores =
      attempt.stores || writes || (hasStep(stage, 'once') && !hasStep(stage, 'inbox table')) || goesToAfterwards;
    const ends = isStopped || stage.ending !== undefined;
    if (stores) {
      const changed = trail === message.trail ? undefined : trail;
      this.inbox.set(`${at} ${item.id}`, { version: item.version, trail: changed, published, isStopped: ends });
    }
    const isFiltered = attempt.wasSkipped && isStopped && hasStep(stage, 'idempotent filter');
    const isRepeat = isFiltered || (message.isRepeat && !stores);
    this.leave(at, { ...message, trail, published, isRepeat }, ends, attempt.wasSkipped);
    for (const next of emitted) this.enter(at + 1, next);
  }

  /** A message's second output to one queue has `~2` after its id. Returns its new count for the shared destination. */
  private publishAll(at: number, message: Message, outputs: readonly Output[]): number | undefined {
    const own = `${SHARED} ${message.item.id}`;
    const counts = new Map([[own, message.published]]);
    for (const output of outputs) {
      const count = (counts.get(`${output.queue} ${output.id}`) ?? 0) + 1;
      counts.set(`${output.queue} ${output.id}`, count);
      this.publish(at, message, count > 1 ? { ...output, id: `${output.id}~${count}` } : output);
    }
    return counts.get(own);
  }

  private emit(ending: StageSpec['ending'], { item, trail, supersedes }: Message): Message[] {
    if (ending) this.expected.events.add(ending);
    if (ending === 'split') return partsOf(item, false).map((part) => ({ item: part, trail, supersedes }));
    if (!ending) return [];
    const group = groupOf(item);
    const members = [...(this.groups.get(group) ?? []), entryOf('member', item, trail)].sort();
    this.groups.set(group, members);
    if (members.length < GROUP_SIZE) return [];
    this.groups.delete(group);
    this.expected.events.add('completed group');
    return [{ item: aggregateOf(group), trail: `${members.join(' + ')} `, supersedes: [] }];
  }

  /** The message has passed the stage. It answers its caller if this is the place, and goes on unless it ends here. */
  private leave(at: number, message: Message, ends: boolean, wasSkipped = false): void {
    const { item, trail, caller, isRepeat } = message;
    let { replayOf } = message;
    // Rule 5: only success at the failed stage resolves a failure. A replay must resolve it.
    // A client's resend may, and so may a replay that an idempotent consumer has taken for a duplicate.
    for (const failure of this.failures) {
      if (failure.stage !== at || failure.message.item.id !== item.id || failure.status === 'resolved') continue;
      if (failure === replayOf && !wasSkipped) failure.status = 'resolved';
      else if (failure.code !== 'conflict' && !failure.output) failure.mayBeResolved = true;
    }
    if (replayOf?.stage === at) replayOf = undefined;
    const answers = caller !== undefined && (ends || at === this.answering - 1);
    if (answers) this.expected.outcomes.set(caller, `${isRepeat ? 'duplicate' : 'created'} (${trail})`);
    if (ends || at === this.stages.length - 1) return;
    if (at === this.answering - 1) this.expected.events.add('afterwards');
    this.enter(at + 1, { ...message, replayOf, caller: answers ? undefined : caller });
  }

  /** Rule 7: a refused output becomes a failure of its own, and the message's other outputs are sent. */
  private publish(at: number, message: Message, output: Output): void {
    if (!output.isRefused) this.expected.outputs.push({ ...output, key: message.item.key });
    else this.store({ stage: at, id: output.id, message, code: 'refused', attempts: 1, output, status: 'open' });
  }

  private fail(at: number, message: Message, code: string, attempts: number): void {
    // An edit that fails at the same stage takes the place of the failure that it was made from.
    if (message.replayOf?.stage === at) message.replayOf.status = 'replayed';
    this.store({ stage: at, id: message.item.id, message, code, attempts, output: undefined, status: 'open' });
    const status = code === 'fault' ? 'failed' : code === 'conflict' ? 'conflict' : 'rejected';
    if (message.caller) this.expected.outcomes.set(message.caller, `${status} at stage ${at}: ${code}`);
  }

  /** The same request, or the same output, failing at the same stage again has one row. */
  private store(failure: ExpectedFailure): void {
    const nameOf = ({ stage, id, output, message }: ExpectedFailure): string =>
      `${stage} ${id} ${output ? `${output.queue} ${output.body}` : message.item.version}`;
    const earlier = this.failures.find((other) => nameOf(other) === nameOf(failure));
    if (earlier) Object.assign(earlier, failure);
    else this.failures.push(failure);
    this.expected.announcements.push(`${failure.id} at stage ${failure.stage}: ${failure.code}`);
    this.expected.events.add(`failure ${failure.code}`);
  }

  private isOnce(at: number): boolean {
    const stage = this.stages[at] as StageSpec;
    return hasStep(stage, 'once') || hasStep(stage, 'inbox table');
  }
}
