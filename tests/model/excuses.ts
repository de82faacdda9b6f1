import { type Case, everyStep, hasFaults, type Round } from './case.js';
import { rootOf, rootsIn } from './item.js';
import type { Operation } from './operations.js';
import type { RealSystem } from './real-system.js';

/**
 * Rule 3, for one round: how much repeated work the faults excuse. It goes by what the simulated servers did to each
 * message, so a message that no fault touched is held to exact counts even in a round with faults.
 */
export class Excuses {
  private readonly copies = new Map<string, number>();
  /** The distinct causes, by stage and message. One outage excuses one further run, however long it lasts. */
  private readonly interruptions = new Map<string, Set<string>>();
  private readonly sentTwice = new Set<string>();
  private readonly racing = new Set<string>();

  constructor(testCase: Case, round: Round, operations: readonly Operation[], real: RealSystem) {
    const { copies, interruptions } = real.world.incidents;
    for (const text of copies) for (const root of rootsIn(real.log.withItemIds(text))) this.addCopy(root);
    for (const { stage, id, cause } of interruptions) {
      const name = `${real.stageNumber(stage)} ${real.log.withItemIds(id)}`;
      this.interruptions.set(name, (this.interruptions.get(name) ?? new Set()).add(cause));
    }
    const steps = everyStep(testCase.stages.flatMap((stage) => stage.steps));
    const hasConsumer = steps.some(({ kind }) => kind.startsWith('idempotent'));
    for (const operation of operations) {
      if (operation.kind !== 'send' || operation.callers.length === 1) continue;
      const { id } = operation.item;
      this.sentTwice.add(id);
      if (steps.some(({ quirks }) => quirks.some((quirk) => rootOf(quirk.id) === id))) this.racing.add(id);
      // If a fault keeps an idempotent consumer from recording the first send, the second gets past it.
      if (hasConsumer && hasFaults(round)) this.addCopy(id);
    }
  }

  /** Whether a fault has made the message, or one of its outputs, travel more than once. */
  wasCopied(id: string): boolean {
    return this.copies.has(rootOf(id));
  }

  /** Each copy may be copied again further on. Two sends that overlap can both fail before either commits. */
  mostRepeats(id: string, expected: number): number {
    const root = rootOf(id);
    return expected * 2 ** ((this.copies.get(root) ?? 0) + Number(this.racing.has(root)));
  }

  mostRuns(stage: number, id: string, expected: number): number {
    const interruptions = this.interruptions.get(`${stage} ${id}`)?.size ?? 0;
    return this.mostRepeats(id, expected + interruptions * (this.sentTwice.has(rootOf(id)) ? 2 : 1));
  }

  private addCopy(root: string): void {
    this.copies.set(root, (this.copies.get(root) ?? 0) + 1);
  }
}
