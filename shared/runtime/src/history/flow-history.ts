import { isOutage, type Sql } from '@vetro/core';
import {
  addReadings,
  insertPassages,
  isTroubled,
  type PassageRecord,
  READING_MS,
  type StageReading,
} from '@vetro/store';

/** For failures and retries, and again for the rest, so that successes cannot crowd failures out. */
const MAX_WAITING = 10_000;
const ROWS_A_STATEMENT = 1000;

type OpenReading = { -readonly [Field in keyof StageReading]: StageReading[Field] };

/** What one flow has yet to write. When that is full, what comes is dropped. */
export class FlowHistory {
  dropped = 0;
  private readonly troubled: PassageRecord[] = [];
  private readonly plain: PassageRecord[] = [];
  private readonly latest = new Map<string, OpenReading>();
  private readonly readings: StageReading[] = [];

  constructor(readonly flow: string) {}

  get isEmpty(): boolean {
    return this.troubled.length + this.plain.length + this.readings.length === 0;
  }

  add(passage: PassageRecord): void {
    const waiting = isTroubled(passage) ? this.troubled : this.plain;
    if (waiting.length < MAX_WAITING) waiting.push(passage);
    else this.dropped++;
  }

  count(stage: string, now: number, latencyMs: number): void {
    let reading = this.latest.get(stage);
    if (!reading || now >= reading.at + READING_MS) {
      reading = { stage, at: now - (now % READING_MS), finished: 0, totalMs: 0, backlog: null };
      this.latest.set(stage, reading);
      if (this.readings.length < MAX_WAITING) this.readings.push(reading);
    }
    reading.finished++;
    reading.totalMs += latencyMs;
  }

  /** Writes what waited when it was called. After an outage that waits on; after another error its batch is gone. */
  async write(sql: Sql): Promise<void> {
    await drain(this.troubled, (batch) => insertPassages(sql, this.flow, batch));
    await drain(this.plain, (batch) => insertPassages(sql, this.flow, batch));
    this.latest.clear();
    await drain(this.readings, (batch) => addReadings(sql, this.flow, batch));
  }
}

async function drain<Row>(waiting: Row[], write: (batch: Row[]) => Promise<void>): Promise<void> {
  for (let left = waiting.length; left > 0; left -= ROWS_A_STATEMENT) {
    const batch = waiting.slice(0, Math.min(left, ROWS_A_STATEMENT));
    try {
      await write(batch);
    } catch (error) {
      if (!isOutage(error)) waiting.splice(0, batch.length);
      throw error;
    }
    waiting.splice(0, batch.length);
  }
}
