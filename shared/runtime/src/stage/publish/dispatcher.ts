import type { Outbox } from '../../outbox/outbox.js';
import type { OutboxMessage } from '../../outbox/outbox-message.js';
import { Job } from '../job.js';
import type { StageScope } from '../scope.js';
import type { Committed, Settlement } from '../settlement.js';
import { sendReplies } from './replies.js';

/** One commit's messages for one queue, and the settlements that wait for them. */
interface Share {
  readonly messages: OutboxMessage[];
  readonly settlements: Settlement[];
}

export interface DispatcherOutlets {
  handOver(jobs: Job[]): void;
  /** All of their messages are confirmed, and their callers answered. */
  finish(settlements: readonly Settlement[]): void;
}

/** Sends what a commit has decided. Each job is finished as soon as the queues that it uses have confirmed. */
export class Dispatcher {
  /** What the latest confirmation took. */
  confirmMs = 0;
  /** Set while outputs that later stages must not overtake are unconfirmed. */
  private onwardGate: Promise<unknown> | undefined;

  constructor(
    private readonly scope: StageScope,
    private readonly outbox: Outbox,
    private readonly outlets: DispatcherOutlets,
  ) {}

  dispatch({ settlements, rows }: Committed): void {
    const { plan, clock, fail } = this.scope;
    const { leases } = this.outbox;
    const startedAt = clock.now();
    leases.hold(rows.map(({ id }) => id));
    const shares = sharesOf(settlements);
    const confirmations = this.send(shares, handedJobsOf(settlements));
    if (plan.ordered) {
      // A key's next message waits for the outbox row to be deleted, and would otherwise have to ask twice.
      Promise.all(confirmations.values())
        .then(() => leases.sent(rows.map(({ id }) => id)))
        .then(() => {
          this.confirmMs = clock.now() - startedAt;
          this.answer(settlements);
        })
        .catch(fail);
      return;
    }
    for (const [queue, confirmed] of confirmations) {
      const waiting = (shares.get(queue) as Share).settlements;
      confirmed
        .then(() => {
          this.confirmMs = clock.now() - startedAt;
          void leases.sent(rows.filter((row) => row.queue === queue).map(({ id }) => id));
          this.answer(waiting.filter((settlement) => --settlement.unconfirmedQueues === 0));
        })
        .catch(fail);
    }
    this.answer(settlements.filter(({ unconfirmedQueues }) => unconfirmedQueues === 0));
  }

  /** If a later stage publishes to one of this stage's queues, messages go on only once that queue has confirmed. */
  private send(shares: ReadonlyMap<string, Share>, handed: Job[]): Map<string, Promise<void>> {
    const { stage, plan, fail } = this.scope;
    const { publisher } = this.outbox;
    const confirmations = new Map<string, Promise<void>>();
    const onward: [string, OutboxMessage[]][] = [];
    for (const [queue, { messages }] of shares) {
      if (messages[0]?.document) confirmations.set(queue, publisher.send(stage, queue, messages));
      else onward.push([queue, messages]);
    }
    const shared = plan.sharedQueues.flatMap((queue) => confirmations.get(queue) ?? []);
    const gate = shared.length > 0 || this.onwardGate ? Promise.all([this.onwardGate, ...shared]) : undefined;
    for (const [queue, messages] of onward) {
      const send = (): Promise<void> => publisher.send(stage, queue, messages);
      confirmations.set(queue, gate ? gate.then(send) : send());
    }
    const handOver = (): void => void (handed.length > 0 && this.outlets.handOver(handed));
    if (!gate) handOver();
    else {
      const passed: Promise<void> = gate.then(() => {
        if (this.onwardGate === passed) this.onwardGate = undefined;
        handOver();
      });
      passed.catch(fail);
      this.onwardGate = passed;
    }
    return confirmations;
  }

  private answer(settlements: readonly Settlement[]): void {
    if (settlements.length === 0) return;
    const replies = sendReplies(settlements, this.scope);
    if (replies) replies.then(() => this.outlets.finish(settlements)).catch(this.scope.fail);
    else this.outlets.finish(settlements);
  }
}

/** It takes the messages out of the settlements, which live until the confirmation. */
function sharesOf(settlements: readonly Settlement[]): Map<string, Share> {
  const shares = new Map<string, Share>();
  for (const settlement of settlements) {
    for (const message of settlement.messages) {
      let share = shares.get(message.queue);
      if (!share) {
        share = { messages: [], settlements: [] };
        shares.set(message.queue, share);
      }
      share.messages.push(message);
      if (share.settlements.at(-1) === settlement) continue;
      share.settlements.push(settlement);
      settlement.unconfirmedQueues++;
    }
    settlement.messages.length = 0;
  }
  return shares;
}

function handedJobsOf(settlements: readonly Settlement[]): Job[] {
  const jobs: Job[] = [];
  for (const { job, handed } of settlements)
    if (handed) for (const envelope of handed) jobs.push(new Job(envelope, job.ack, true));
  return jobs;
}
