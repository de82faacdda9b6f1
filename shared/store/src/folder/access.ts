import type { Connection } from '../database/database.js';

/** One way to the folder's data, for as long as one process holds it: as that process, or as its guest. */
export interface Access {
  /** Throws an `Outage` only once the holder has let go of the folder. */
  connect(): Promise<Connection>;
  /** Passes the channel's notifications to the `Hear` that it was opened with. */
  listen(channel: string): void;
  close(): Promise<void>;
}

export type Hear = (channel: string, payload: string) => void;
