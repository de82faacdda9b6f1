import type pg from 'pg';

const RECONNECT_MS = 1000;

/** One connection that LISTENs for the whole process, made when first needed and again when lost. */
export class Listener {
  private readonly channels = new Map<string, Set<(payload: string) => void>>();
  private client: pg.Client | undefined;
  private ready: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(private readonly createClient: () => pg.Client) {}

  listen(channel: string, hear: (payload: string) => void): () => void {
    const hearers = this.channels.get(channel) ?? new Set();
    this.channels.set(channel, hearers.add(hear));
    if (this.client) this.subscribe(this.client, channel);
    else this.connect();
    return () => void hearers.delete(hear);
  }

  close(): void {
    this.closed = true;
    if (this.client) this.drop(this.client);
  }

  private connect(): void {
    if (this.closed || this.client) return;
    let client: pg.Client;
    try {
      client = this.createClient();
    } catch {
      // A certificate is being replaced. Statements meet the same failure, and report it.
      this.connectLater();
      return;
    }
    this.client = client;
    client.on('error', () => this.drop(client));
    client.on('notification', ({ channel, payload }) => {
      for (const hear of this.channels.get(channel) ?? []) hear(payload ?? '');
    });
    this.ready = client.connect().catch(() => this.drop(client));
    for (const channel of this.channels.keys()) this.subscribe(client, channel);
  }

  private subscribe(client: pg.Client, channel: string): void {
    this.ready = this.ready
      .then(() => client.query(`listen ${client.escapeIdentifier(channel)}`))
      .catch(() => this.drop(client));
  }

  private drop(client: pg.Client): void {
    if (this.client !== client) return;
    this.client = undefined;
    client.connection.stream.destroy();
    this.connectLater();
  }

  private connectLater(): void {
    setTimeout(() => this.connect(), RECONNECT_MS).unref();
  }
}
