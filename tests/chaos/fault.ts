import type { Dice } from './dice.js';
import type { BrokerName, Scene } from './scene.js';

export interface Fault {
  readonly name: string;
  /** Its share of the draws that are left once every kind has had one. */
  readonly weight: number;
  /** Faults that hold the same thing do not overlap, and one that holds `everything` overlaps with none. */
  readonly holds?: string;
  readonly only?: BrokerName;
  /** `cluster` is a Kafka of several nodes, and `source` is a second broker. */
  readonly needs?: 'cluster' | 'source';
  /** The fault only holds messages back, so it is no reason to execute or publish a message again. */
  readonly onlyBlocks?: boolean;
  /** Resolves once the fault is over: a server is back, or a killed worker's successor is spawned. False if it found nothing to act on. */
  apply(scene: Scene, dice: Dice): Promise<boolean>;
}

/** A fault was applied and the fleet did not get over it. Any other error means that it could not be applied. */
export class Unhealed extends Error {}
