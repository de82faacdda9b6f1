import type { Outgoing } from '@vetro/transport';
import type { Outages } from '../../outages.js';
import { repacked, toOutgoing } from '../../parcels/packing.js';
import type { Parcel } from '../../parcels/parcel.js';
import type { StageScope } from '../scope.js';
import type { Tally } from '../tally.js';

/** Gets a stage's parcels to the broker, sitting out its outages. */
export class Sender {
  readonly outages: Outages;

  constructor(
    private readonly scope: StageScope,
    private readonly tally: Tally,
  ) {
    this.outages = scope.outages('publish');
  }

  /** Resolves once the broker has confirmed them all. It empties the list. */
  async send(parcels: Parcel[]): Promise<void> {
    await this.publish(await this.pack(parcels));
  }

  /** It empties the list, so that only their bytes are held until the confirmation. */
  async pack(parcels: Parcel[]): Promise<Outgoing[]> {
    if (parcels.length === 0) return [];
    const { transport, tuning } = this.scope.platform;
    const outgoing = await this.outages.endure(() => toOutgoing(parcels, transport, tuning.packing));
    parcels.length = 0;
    return outgoing;
  }

  /** `earlier` is a publication that is still under way. In an outage it goes first, to keep each key's order. */
  async publish(packed: Outgoing[], earlier?: Promise<void>): Promise<void> {
    if (packed.length === 0) return;
    const { transport, tuning } = this.scope.platform;
    if (this.outages.problem) await earlier;
    let outgoing = packed;
    let tries = 0;
    await this.outages.endure(async () => {
      if (tries++ > 0) {
        await earlier;
        // A refusal may have taught the transport a lower limit, or more partitions.
        outgoing = await repacked(outgoing, transport, tuning.packing);
      }
      await transport.publish(outgoing);
      this.tally.sent(outgoing);
    });
  }
}
