import {
  checkOptions,
  Dependencies,
  type Dependency,
  isRejection,
  isUsageError,
  NEEDED,
  OPTIONAL,
  only,
  Rejection,
  type StartContext,
  type Swap,
} from '@vetro/core';
import { ENRICHMENT_LOGS } from './logs.js';
import { REPLY_TABLE } from './request/reply-table.js';
import type { Ask, Resource } from './resource.js';

/** How `byAddress` finds an address and opens it. */
export interface ByAddressOptions<Request, Reply> {
  /** With no address, nothing is asked. */
  address(request: Request): string | null | undefined;
  /** Makes the resource for an address. Throw a `Rejection` for an address that is not allowed. */
  open(address: string): Resource<Request, Reply>;
  /** The least recently used are closed past this number, once their calls have ended. 100 unless set. */
  readonly maxClients?: number;
  /** Asks nothing where the address is invalid, in place of rejecting the message. */
  readonly ignoreInvalid?: boolean;
  /** Dependencies that all the opened resources share. */
  readonly uses?: readonly Dependency[];
}

const OPTIONS = only<ByAddressOptions<unknown, unknown>>({
  address: NEEDED.call,
  open: NEEDED.call,
  maxClients: OPTIONAL.atLeast(1),
  ignoreInvalid: OPTIONAL.flag,
  uses: OPTIONAL.uses,
});

interface Client<Request, Reply> {
  readonly dependencies: Dependencies;
  readonly ask: Promise<Ask<Request, Reply>>;
  calls: number;
}

/** The started resources of one worker, the least recently used first. */
class Clients<Request, Reply> {
  private readonly open = new Map<string, Client<Request, Reply>>();

  constructor(
    private readonly options: ByAddressOptions<Request, Reply>,
    private readonly context: StartContext,
  ) {}

  acquire(address: string): Client<Request, Reply> {
    const client = this.open.get(address) ?? this.start(address);
    client.calls++;
    this.open.delete(address);
    this.open.set(address, client);
    return client;
  }

  async release(client: Client<Request, Reply>): Promise<void> {
    client.calls--;
    for (const [address, oldest] of this.open) {
      if (this.open.size <= (this.options.maxClients ?? 100)) return;
      if (oldest.calls > 0) continue;
      this.open.delete(address);
      await oldest.dependencies.stop();
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.open.values()].map(({ dependencies }) => dependencies.stop()));
  }

  private start(address: string): Client<Request, Reply> {
    const resource = this.options.open(address);
    if (resource.branches && Object.keys(resource.branches).length > 0)
      throw new Error(`byAddress cannot open the flow '${resource.name}', whose needs must be known at start-up`);
    const dependencies = new Dependencies(this.context, this.shared(resource));
    const ask = dependencies.start([resource]).then(
      () => dependencies.use(resource),
      async (error) => {
        this.open.delete(address);
        await dependencies.stop();
        throw error;
      },
    );
    return { dependencies, ask, calls: 0 };
  }

  /** What the worker has already started, or a test has swapped, is used as it is. */
  private shared(dependency: Dependency): Swap[] {
    try {
      return [{ dependency, value: this.context.use(dependency) }];
    } catch {
      return (dependency.uses ?? []).flatMap((inner) => this.shared(inner));
    }
  }
}

/**
 * A resource whose address is computed for each message, with a bounded cache of clients.
 *
 * @example
 * const stock = byAddress('stock', {
 *   address: (item: { shop: string; sku: string }) => SHOP_URLS.get(item.shop),
 *   open: (url) => httpApi('shop', { url }).get('/stock/:sku'),
 * });
 */
export function byAddress<Request, Reply>(
  name: string,
  options: ByAddressOptions<Request, Reply>,
): Resource<Request, Reply | undefined> {
  checkOptions(name, OPTIONS, options);
  const cache: Dependency<Clients<Request, Reply>> = {
    name,
    uses: options.uses ?? [],
    start: (context) => new Clients(options, context),
    stop: (clients) => clients.close(),
  };
  return {
    name,
    uses: [cache],
    // What will be opened is not known at start-up, and may be a request over the broker.
    tables: [REPLY_TABLE],
    start({ use }) {
      const clients = use(cache);
      return async (request, context, message) => {
        const address = options.address(request);
        if (address === null || address === undefined) return undefined;
        let client: Client<Request, Reply> | undefined;
        let ask: Ask<Request, Reply> | undefined;
        try {
          client = clients.acquire(address);
          ask = await client.ask;
          return await ask(request, context, message);
        } catch (error) {
          if (ask || !(isUsageError(error) || isRejection(error))) throw error;
          if (!options.ignoreInvalid)
            throw new Rejection('invalid_address', `The address for '${name}' is invalid: ${error.message}`);
          context.log.coded(ENRICHMENT_LOGS.addressIgnored, { resource: name });
          return undefined;
        } finally {
          if (client) await clients.release(client);
        }
      };
    },
  };
}
