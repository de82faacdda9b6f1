import type { FileMessage } from './file-messages.js';

const BATCH_MESSAGES = 1000;
const BATCH_CHARACTERS = 1024 * 1024;

/** Sends one batch while the next is read. A lone message never waits for a batch to fill. */
export class Sender {
  /** Messages that are confirmed. */
  sent = 0;
  /** Where the first message that is not confirmed stands in its file, once sending has failed. */
  failedLine: number | undefined;
  private batch: FileMessage[] = [];
  private characters = 0;
  private sending: Promise<void> | undefined;
  private inFlight: Promise<void> | undefined;

  constructor(private readonly send: (batch: readonly FileMessage[]) => Promise<void>) {}

  /** Waits while a whole batch is waiting already. */
  async add(message: FileMessage): Promise<void> {
    this.batch.push(message);
    this.characters += message.json.length;
    if (!this.sending) {
      this.sending = this.drain();
      this.sending.catch(() => {});
    }
    const isFull = this.batch.length >= BATCH_MESSAGES || this.characters >= BATCH_CHARACTERS;
    if (isFull || this.failedLine !== undefined) await this.inFlight;
  }

  async finish(): Promise<void> {
    await this.sending;
  }

  private async drain(): Promise<void> {
    while (this.batch.length > 0) {
      const { batch } = this;
      this.batch = [];
      this.characters = 0;
      this.inFlight = this.send(batch);
      try {
        await this.inFlight;
      } catch (error) {
        this.failedLine = batch[0]?.line;
        throw error;
      }
      this.sent += batch.length;
    }
    this.sending = undefined;
  }
}
