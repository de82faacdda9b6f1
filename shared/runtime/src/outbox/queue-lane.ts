import { isOutage, Outage, reasonOf } from '@vetro/core';
import { failuresOf, type Outgoing, type Transport } from '@vetro/transport';
import { joined } from '../joined.js';
import type { Outages } from '../outages.js';
import type { OutboxMessage } from './outbox-message.js';
import { halved, isPackOfSeveral, repacked, toOutgoing } from './packing.js';

/** The broker takes long to confirm this many, and would be idle afterwards if the next round were not on its way. */
const MANY_MESSAGES = 64;

export interface Refusal {
  readonly message: Outgoing;
  readonly reason: string;
}

export interface LaneContext {
  readonly transport: Transport;
  readonly packing: boolean;
  readonly outages: Outages;
  /** Runs before each round, and may throw an `Outage`. */
  declareQueue(): Promise<void> | undefined;
  onPacked(outgoing: readonly Outgoing[]): void;
  /** Resolves once the messages are stored as failures. */
  onRefused(refusals: readonly Refusal[]): Promise<void>;
}

interface Request {
  readonly messages: OutboxMessage[];
  resolve(): void;
  reject(error: unknown): void;
}

/** The messages of all the requests that were waiting when it began. */
interface Round {
  unconfirmed: Outgoing[];
  readonly refusals: Refusal[];
  readonly requests: number;
  /** Set while the broker has yet to answer. It never rejects. */
  sending: Promise<void> | undefined;
  outage: Error | undefined;
}

/**
 * Publishes to one queue, in order. It sends again only what the broker has not confirmed, and before anything new.
 * Each queue has its own lane, so a blocked queue delays only the messages that go to it.
 */
export class QueueLane {
  /** In order of arrival. The first `taken` of them belong to rounds that have begun. */
  private readonly requests: Request[] = [];
  private taken = 0;
  private onRequest: (() => void) | undefined;

  constructor(private readonly context: LaneContext) {}

  get problem(): string | undefined {
    return this.context.outages.problem;
  }

  /**
   * Resolves once each message is confirmed, or stored as a failure. It rejects only when the worker halts.
   * It empties the list, so that only the messages' bytes are held until the confirmation.
   */
  send(messages: OutboxMessage[]): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.requests.push({ messages, resolve, reject }) > 1) return this.onRequest?.();
      this.run().catch((error) => {
        this.taken = 0;
        for (const request of this.requests.splice(0)) request.reject(error);
      });
    });
  }

  private async run(): Promise<void> {
    for (let next: Round | undefined; this.requests.length > 0; ) {
      const round: Round = next ?? this.publish(await this.pack());
      next = round.unconfirmed.length >= MANY_MESSAGES ? await this.overlap(round) : undefined;
      await round.sending;
      // A message must not be sent again while a later message of its key may still be on its way.
      if (round.unconfirmed.length > 0) await next?.sending;
      await this.resendUntilSettled(round);
      this.taken -= round.requests;
      for (const request of this.requests.splice(0, round.requests)) request.resolve();
    }
  }

  /** Begins the next round if a request comes before this one is answered. */
  private async overlap(round: Round): Promise<Round | undefined> {
    if (this.taken === this.requests.length) {
      await new Promise<void>((resume) => {
        this.onRequest = resume;
        void Promise.resolve(round.sending).then(resume);
      });
      this.onRequest = undefined;
    }
    if (!round.sending) return undefined;
    const next = await this.pack();
    const hasFailed = !round.sending && round.unconfirmed.length > 0;
    return hasFailed ? next : this.publish(next);
  }

  private async pack(): Promise<Round> {
    const { transport, packing, outages } = this.context;
    const requests = this.requests.slice(this.taken);
    this.taken = this.requests.length;
    const messages = joined(requests, (request) => request.messages.splice(0));
    const unconfirmed = await outages.endure(async () => {
      await this.context.declareQueue();
      return toOutgoing(messages, transport, packing);
    });
    this.context.onPacked(unconfirmed);
    return { unconfirmed, refusals: [], requests: requests.length, sending: undefined, outage: undefined };
  }

  private publish(round: Round): Round {
    round.outage = undefined;
    round.sending = this.context.transport.publish(round.unconfirmed).then(
      () => {
        round.unconfirmed = [];
        round.sending = undefined;
      },
      (error) => {
        noteFailures(round, error);
        round.sending = undefined;
      },
    );
    return round;
  }

  private async resendUntilSettled(round: Round): Promise<void> {
    const { transport, packing, outages } = this.context;
    while (round.unconfirmed.length > 0) {
      await outages.endure(async () => {
        // A failure may have taught the transport a lower size limit, or more partitions.
        round.unconfirmed = await repacked(round.unconfirmed, transport, packing);
        await this.publish(round).sending;
        if (round.outage) throw round.outage;
      }, round.outage);
    }
    if (round.refusals.length > 0) await this.context.onRefused(round.refusals);
  }
}

/** A pack that the broker refuses for good is halved, until the envelope at fault is alone. */
function noteFailures(round: Round, error: unknown): void {
  const failures = failuresOf(error);
  const outage = isOutage(error) ? error : new Outage(reasonOf(error), { cause: error });
  round.unconfirmed = round.unconfirmed.flatMap((message) => {
    const failure = failures?.get(message);
    if (failures && !failure) return [];
    if (!failure?.isPermanent) {
      round.outage = outage;
      return [message];
    }
    if (isPackOfSeveral(message)) return halved(message);
    round.refusals.push({ message, reason: failure.reason });
    return [];
  });
}
