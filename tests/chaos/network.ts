import { startProxy, type TcpProxy } from '../servers/src/proxy.js';
import { type Filter, type Filters, type Line, startTap } from './tap.js';
import { holdsWithin } from './within.js';

export type ServerName = 'postgres' | 'redis' | 'broker';

/** Postgres's CommandComplete message for a commit. */
const COMMITTED = Buffer.from('C\0\0\0\x0bCOMMIT\0');
/** AMQP's basic.publish: class, method and a reserved field, after a method frame's seven bytes. */
const isAmqpPublish = (bytes: Buffer): boolean =>
  bytes[0] === 1 && bytes.length > 11 && bytes.readUInt32BE(7) === 0x003c_0028;
/** The size, class and method of an AMQP basic.nack frame. */
const AMQP_NACK = Buffer.from([0, 0, 0, 13, 0, 60, 0, 120]);
/** A Kafka request begins with its size, its API key (0 is Produce) and a small version. */
const isKafkaProduce = (bytes: Buffer): boolean => bytes.length > 8 && bytes[0] === 0 && bytes.readUInt32BE(4) < 16;

/** A host and port as Kafka's metadata gives them. */
function kafkaAddress(url: string): Buffer {
  const { hostname, port } = new URL(url);
  const bytes = Buffer.from(`${hostname}\0\0\0\0`);
  bytes.writeUInt32BE(Number(port), hostname.length);
  return bytes;
}

/** What lies between the workers and their servers. The checker's own clients go around it. */
export class Network {
  readonly proxies: Record<ServerName, TcpProxy[]> = { postgres: [], redis: [], broker: [] };
  private readonly postgres: Filters = {};
  private readonly broker: Filters = {};
  private readonly taps: { close(): void }[] = [];
  private isPublish = isAmqpPublish;

  /** Returns the URLs for the workers. */
  async open(servers: Record<ServerName, string>): Promise<Record<ServerName, string>> {
    return {
      postgres: await this.link('postgres', servers.postgres, this.postgres),
      redis: await this.link('redis', servers.redis),
      broker: await this.openBroker(servers.broker),
    };
  }

  openBroker(url: string): Promise<string> {
    return url.startsWith('kafka:') ? this.linkKafka(url) : this.link('broker', url, this.broker);
  }

  /** Lets a commit through and cuts its connection in place of the answer. False if none came in time. */
  async loseCommitAnswer(limitMs: number): Promise<boolean> {
    let lost = false;
    this.postgres.answer = (bytes, line) => {
      if (lost || !bytes.includes(COMMITTED)) return true;
      lost = true;
      line.cut();
      return false;
    };
    await holdsWithin(limitMs, () => lost);
    delete this.postgres.answer;
    return lost;
  }

  /** RabbitMQ only. Whether the broker refuses one of the workers' messages in time. */
  async seesRefusal(limitMs: number): Promise<boolean> {
    let refused = false;
    this.broker.answer = (bytes) => {
      refused ||= bytes.includes(AMQP_NACK);
      return true;
    };
    await holdsWithin(limitMs, () => refused);
    delete this.broker.answer;
    return refused;
  }

  /** Swallows all that a connection sends from its next publish on, while deliveries and acknowledgements flow. */
  swallowPublishes(): { readonly lines: ReadonlySet<Line>; end(): void } {
    const lines = new Set<Line>();
    this.broker.request = (bytes, line) => {
      if (this.isPublish(bytes)) lines.add(line);
      return !lines.has(line);
    };
    const end = (): void => {
      delete this.broker.request;
      for (const line of lines) line.cut();
    };
    return { lines, end };
  }

  async close(): Promise<void> {
    for (const tap of this.taps) tap.close();
    await Promise.all(Object.values(this.proxies).flatMap((proxies) => proxies.map((proxy) => proxy.close())));
  }

  private async link(name: ServerName, url: string, filters?: Filters): Promise<string> {
    const tap = filters && (await startTap(url, filters));
    if (tap) this.taps.push(tap);
    const proxy = await startProxy(tap?.url ?? url);
    this.proxies[name].push(proxy);
    return proxy.url;
  }

  /** Kafka tells its clients each node's own address, so the answers are changed to name its proxy. */
  private async linkKafka(url: string): Promise<string> {
    const swaps: [Buffer, Buffer][] = [];
    const hosts: string[] = [];
    for (const node of url.replace('kafka://', '').split(',')) {
      const proxied = await this.link('broker', `kafka://${node}`, this.broker);
      swaps.push([kafkaAddress(`kafka://${node}`), kafkaAddress(proxied)]);
      hosts.push(new URL(proxied).host);
    }
    const readdress: Filter = (bytes) => {
      for (const [own, proxied] of swaps)
        for (let at = bytes.indexOf(own); at >= 0; at = bytes.indexOf(own, at + 1)) proxied.copy(bytes, at);
      return true;
    };
    this.broker.answer = readdress;
    this.isPublish = isKafkaProduce;
    return `kafka://${hosts.join()}`;
  }
}
