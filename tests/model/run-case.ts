import type { Sabotage } from '../simulation/fleet.js';
import { World } from '../simulation/world.js';
import { type Case, hasFaults } from './case.js';
import { differencesOf } from './compare.js';
import { Interpreter } from './interpreter.js';
import { type Operation, operationsOf } from './operations.js';
import { RealSystem } from './real-system.js';
import { withSeededUuids } from './seeded-uuids.js';

export interface RunOptions {
  readonly sabotage?: Sabotage | undefined;
  /** Gets a line for each thing that happens. */
  readonly print?: ((line: string) => void) | undefined;
}

export interface CaseResult {
  /** Empty if the runtime agreed with the interpreter. */
  readonly differences: readonly string[];
  /** The building blocks, quirks and faults that the run reached. */
  readonly seen: ReadonlySet<string>;
}

/** Runs the case on the runtime and on the interpreter, round by round, until they differ. */
export async function runCase(testCase: Case, { sabotage, print }: RunOptions = {}): Promise<CaseResult> {
  const world = new World(testCase.schedule, print);
  const { violations, seen } = world;
  await withSeededUuids(world, async () => {
    const real = new RealSystem(world, testCase, sabotage);
    const model = new Interpreter(testCase);
    let mayHaveForgotten = false;
    for (const round of testCase.rounds) {
      const operations = operationsOf(testCase, round, model.failures);
      const remembered = real.consumed();
      const consumedEarlier = new Set(model.consumed);
      print?.(`${world.now} round ${round.number}`);
      await real.runRound(round, operations);
      if (violations.length > 0) return;

      mayHaveForgotten ||= hasFaults(round);
      const expected = model.startRound({
        round: round.number,
        mayHaveForgotten,
        remembers: (stage, id) => remembered.has(`${stage} ${id}`) || !consumedEarlier.has(`${stage} ${id}`),
        isRefused: (body) => real.isRefused(body),
      });
      for (const operation of operations) interpret(model, operation);
      for (const event of expected.events) seen.add(event);
      violations.push(...differencesOf({ testCase, round, operations, real, model, expected, mayHaveForgotten }));
      if (violations.length > 0) return;
    }
    await real.close();
  });
  return { differences: violations, seen };
}

function interpret(model: Interpreter, operation: Operation): void {
  if (operation.kind === 'replay') model.replay(operation.failure, operation.isEdited ? operation.item : undefined);
  else for (const caller of operation.callers) model.send(operation.item, caller);
}
