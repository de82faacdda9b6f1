import { bodyBytes, type Outcome } from '@vetro/core';
import type { Effect } from '../simulation/tables.js';
import { FLOW } from './build-flow.js';
import { type Case, hasStep, type Round, SHARED, type StageSpec, type Step } from './case.js';
import { Excuses } from './excuses.js';
import type { Expectation } from './expectation.js';
import type { Interpreter } from './interpreter.js';
import { rootOf } from './item.js';
import type { Operation } from './operations.js';
import type { RealSystem } from './real-system.js';

/** Both sides of a round that has settled. */
export interface SettledRound {
  readonly testCase: Case;
  readonly round: Round;
  readonly operations: readonly Operation[];
  readonly real: RealSystem;
  readonly model: Interpreter;
  readonly expected: Expectation;
  readonly mayHaveForgotten: boolean;
}

/** Every way in which the runtime differs from the interpreter. It takes the round's rows and outputs away. */
export function differencesOf(settled: SettledRound): string[] {
  const comparison = new Comparison(settled);
  comparison.compareRows();
  comparison.compareOutputs();
  comparison.compareOutcomes();
  comparison.compareFailures();
  comparison.compareRuns();
  comparison.comparePatterns();
  return comparison.differences;
}

function grouped<Row>(rows: readonly Row[], nameOf: (row: Row) => string, textOf: (row: Row) => string) {
  const groups = new Map<string, string[]>();
  for (const row of rows) groups.set(nameOf(row), [...(groups.get(nameOf(row)) ?? []), textOf(row)]);
  return groups;
}

/** What callers may also be told when a fault has copied their message. */
function outcomesOfCopies({ stages }: Case, wanted: readonly string[]): string[][] {
  const has = (kind: Step['kind']): boolean => stages.some((stage) => hasStep(stage, kind));
  const asDuplicate = (text: string): string => text.replace('created', 'duplicate');
  const [first = ''] = wanted;
  // A second send gets past a consumer that has not recorded the first, and then ends as any other repeat does.
  const lists = [
    [...wanted],
    ...(has('idempotent filter') ? [wanted.map((_, at) => (at > 0 ? asDuplicate(first) : first))] : []),
  ];
  // An inbox table has no column for the caller, so it takes a redelivery for a repeat.
  return has('inbox table') ? [...lists, ...lists.map((texts) => texts.map(asDuplicate))] : lists;
}

class Comparison {
  readonly differences: string[] = [];
  private readonly excuses: Excuses;

  constructor(private readonly settled: SettledRound) {
    this.excuses = new Excuses(settled.testCase, settled.round, settled.operations, settled.real);
  }

  compareRows(): void {
    const { real, expected } = this.settled;
    const rows = real.fleet.tables.effects.splice(0);
    const textOf = ({ value }: Effect): string => String(value);
    const byMessage = (list: Effect[]) => grouped(list, ({ stage, id }) => `${id} at ${stage}`, textOf);
    this.compareGroups('Rows of', byMessage(expected.rows), byMessage(rows));
    if (this.differences.length > 0) return;
    const byKey = (list: Effect[]) =>
      grouped(
        list.filter(({ id }) => this.keepsOrder(id)),
        ({ stage, key }) => `${key} at ${stage}`,
        textOf,
      );
    this.compareGroups('Row order of', byKey(expected.rows), byKey(rows));
  }

  compareOutputs(): void {
    const { real, expected, testCase } = this.settled;
    const { broker, queues, innerQueues } = real.fleet;
    const outputs: { queue: string; id: string; key: string; body: string }[] = [];
    const announcements: string[] = [];
    for (const { name } of queues) {
      if (innerQueues.includes(name)) continue;
      for (const { id = '', key = '', body } of broker.queues.take(name)) {
        const value = JSON.parse(String(body));
        if (typeof value === 'string')
          outputs.push({ queue: name.slice(FLOW.length + 1), id: real.log.withItemIds(id), key, body: value });
        else announcements.push(`${real.log.withItemIds(id)} at stage ${real.stageNumber(value.stage)}: ${value.code}`);
      }
    }
    const textOf = ({ id, queue, key, body }: (typeof outputs)[number]): string =>
      `${id} of ${key} to ${queue}: ${body}`;
    this.compareSent('Output', expected.outputs.map(textOf), outputs.map(textOf));
    this.compareSent('Announcement', expected.announcements, announcements);
    if (!testCase.ordered || this.differences.length > 0) return;
    const firstsByKey = (list: typeof outputs) => {
      const firsts = [
        ...new Map(
          list.filter(({ id, queue }) => queue !== SHARED && this.keepsOrder(id)).map((one) => [textOf(one), one]),
        ).values(),
      ];
      return grouped(firsts, ({ queue, key }) => `${key} on ${queue}`, textOf);
    };
    this.compareGroups('Output order of', firstsByKey(expected.outputs), firstsByKey(outputs));
  }

  compareOutcomes(): void {
    const { real, expected, operations, testCase } = this.settled;
    const textOf = (caller: string): string => {
      const outcome = (real.fleet.tables.rows.get(`outcomes/${caller}`) as { outcome: Outcome } | undefined)?.outcome;
      if (!outcome) return 'none';
      if ('code' in outcome) return `${outcome.status} at stage ${real.stageNumber(outcome.stage)}: ${outcome.code}`;
      return `${outcome.status} (${outcome.reply ? JSON.parse(String(bodyBytes(outcome.reply.body))) : ''})`;
    };
    for (const operation of operations) {
      if (operation.kind !== 'send') continue;
      const { callers, item } = operation;
      const wanted = callers.map((caller) => expected.outcomes.get(caller) ?? 'none');
      const allowed = [wanted, ...(this.excuses.wasCopied(item.id) ? outcomesOfCopies(testCase, wanted) : [])];
      // Of two sends that overlap, either can be the first.
      const found = callers.map(textOf).sort();
      if (!allowed.some((texts) => String(texts.toSorted()) === String(found)))
        this.compare(`Outcome of ${item.id}`, wanted.toSorted(), found);
    }
  }

  compareFailures(): void {
    const { real, model } = this.settled;
    const rows = new Set(real.failures());
    for (const failure of model.failures) {
      const row = [...rows].find((one) => real.isRowOf(failure, one));
      if (row) rows.delete(row);
      if (failure.mayBeResolved && row?.status === 'resolved') failure.status = 'resolved';
      failure.mayBeResolved = false;
      const textOf = ({ code, attempts, status }: { code: string; attempts: number; status: string }) => [
        `${code} after ${attempts} attempts, ${status}`,
      ];
      const name = `Failure of ${failure.id} v${failure.message.item.version} at stage ${failure.stage}`;
      this.compare(name, textOf(failure), row ? textOf(row) : []);
    }
    for (const { id, stage, code, reason } of rows)
      this.compare(
        `Failure of ${real.log.withItemIds(id)} at stage ${real.stageNumber(stage)}`,
        [],
        [`${code}: ${reason}`],
      );
  }

  compareRuns(): void {
    const { real, expected, testCase } = this.settled;
    for (const name of new Set([...expected.runs.keys(), ...real.log.runs.keys()])) {
      const wanted = expected.runs.get(name) ?? { least: 0, most: 0, lastAttempt: 0 };
      const { count = 0, lastAttempt = 0, stage = '', owner = '' } = real.log.runs.get(name) ?? {};
      const at = real.stageNumber(stage);
      // A copy skips an idempotent consumer's steps, so it can get further in the stage than the original did.
      if (wanted.most === 0 && this.excuses.wasCopied(owner) && hasStep(testCase.stages[at] as StageSpec, 'idempotent'))
        continue;
      const most = wanted.most && this.excuses.mostRuns(at, owner, wanted.most);

      if (count < wanted.least || count > most)
        this.differences.push(`Runs of ${name}: expected ${wanted.least} to ${most}, found ${count}`);
      else if (lastAttempt > wanted.lastAttempt)
        this.differences.push(`Attempts of ${name}: expected ${wanted.lastAttempt}, found ${lastAttempt}`);
    }
  }

  comparePatterns(): void {
    const { real, model, mayHaveForgotten } = this.settled;
    const groups = [...model.groups].map(([key, members]) => `${key}: ${members.join(' + ')}`);
    this.compare('Open groups', groups.sort(), real.openGroups().sort());
    const found = real.consumed();
    const wanted = [...model.consumed].filter((reference) => !mayHaveForgotten || found.has(reference));
    this.compare('Consumed references', wanted.sort(), [...found].sort());
  }

  /** Whether the message must take effect in the order of its partition key. */
  private keepsOrder(id: string): boolean {
    const { testCase, round, operations, expected, real } = this.settled;
    const root = rootOf(id);
    if (operations.some(({ kind, item }) => kind === 'replay' && rootOf(item.id) === root)) return false;
    if (testCase.ordered) return true;
    const hosts = real.fleet.deployment.placement.flat();
    const isCalm = round.faults.every(({ fault }) => fault === 'api outage') && round.flakiness === 0 && !round.blocked;
    return isCalm && hosts.length === new Set(hosts).size && !expected.retried.has(root);
  }

  /** Rule 7: everything is sent, and again only where a fault has lost a confirmation or repeated a delivery. */
  private compareSent(what: string, expected: readonly string[], found: readonly string[]): void {
    for (const text of new Set([...expected, ...found])) {
      const [wanted = 0, count = 0] = [expected, found].map((list) => list.filter((one) => one === text).length);
      const most = this.excuses.mostRepeats(text.split(' ', 1)[0] as string, wanted);
      const least = Math.min(wanted, 1);
      if (count < least || count > most)
        this.differences.push(`${what} ${text}: expected ${least} to ${most} times, found ${count}`);
    }
  }

  private compareGroups(what: string, expected: Map<string, string[]>, found: Map<string, string[]>): void {
    for (const name of new Set([...expected.keys(), ...found.keys()]))
      this.compare(`${what} ${name}`, expected.get(name) ?? [], found.get(name) ?? []);
  }

  private compare(what: string, expected: readonly string[], found: readonly string[]): void {
    const [wanted, got] = [expected.join('; '), found.join('; ')];
    if (wanted !== got) this.differences.push(`${what}: expected [${wanted}], found [${got}]`);
  }
}
