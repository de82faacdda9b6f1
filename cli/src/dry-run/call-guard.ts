import { AsyncLocalStorage } from 'node:async_hooks';
import { Socket } from 'node:net';

/** Ends a message's dry run: what the other side would have answered cannot be known. */
export class CallStopped extends Error {
  constructor(readonly target: string) {
    super(`A dry run does not call ${target}`);
  }
}

function targetOf(args: readonly unknown[]): { host: string; address: string } {
  // `net.connect` passes its arguments on as one list.
  const [first, second] = args.flat();
  const options = typeof first === 'object' ? (first as { host?: string; port?: number; path?: string }) : {};
  const path = options.path ?? (typeof first === 'string' && Number.isNaN(Number(first)) ? first : undefined);
  if (path) return { host: path, address: path };
  const host = options.host ?? (typeof second === 'string' ? second : 'localhost');
  return { host, address: `${host}:${options.port ?? first}` };
}

/** Keeps this process from opening connections, whichever client library asks. */
export class CallGuard {
  /** Hears of each call that is stopped. */
  onCall: ((stopped: CallStopped) => void) | undefined;
  private readonly ours = new AsyncLocalStorage<true>();

  /** `allowed` holds hosts, `host:port` addresses, or `all`. */
  constructor(allowed: readonly string[]) {
    const guard = this;
    const { connect } = Socket.prototype;
    Socket.prototype.connect = function (this: Socket, ...args: unknown[]): Socket {
      const { host, address } = targetOf(args);
      if (guard.ours.getStore() || ['all', host, address].some((one) => allowed.includes(one)))
        return Reflect.apply(connect, this, args);
      const stopped = guard.stop(address);
      Object.assign(this, { connecting: true });
      setImmediate(() => this.destroy(stopped));
      return this;
    };
  }

  stop(target: string): CallStopped {
    const stopped = new CallStopped(target);
    this.onCall?.(stopped);
    return stopped;
  }

  /** For the dry run's own connection to the store. */
  exempt<Result>(work: () => Result): Result {
    return this.ours.run(true, work);
  }
}
