import type { Sent } from '../broker.js';
import type { Dice } from '../dice.js';
import type { Report } from './flow/keys.js';

/** Few enough that workers often want the same account's row at the same time. */
export const ACCOUNTS = Array.from({ length: 40 }, (_, index) => `a-${index}`);
const TENANTS = ['north', 'south', 'west', null];

/** Of every `CYCLE` reports, those at these positions fail as planned. */
const TROUBLES: Readonly<Record<number, Report['trouble']>> = {
  7: 'flaky',
  17: 'barred',
  27: 'unlisted',
  37: 'unapproved',
};
const CYCLE = 50;

const toSent = (report: Report): Sent => ({ key: report.account, body: JSON.stringify(report) });

/** Makes usage reports, with repeats and planned failures among them. */
export class UsageReports {
  readonly all = new Map<string, Report>();
  readonly sentAtMs = new Map<string, number>();
  /** The ids of the reports that were sent twice. */
  readonly repeated = new Set<string>();
  private readonly repeatable: Report[] = [];

  constructor(private readonly dice: Dice) {}

  generate(count: number): Sent[] {
    return Array.from({ length: count }).flatMap(() => {
      const report = this.next();
      return [report, ...this.repeatsAfter(report)].map(toSent);
    });
  }

  private next(): Report {
    const { dice } = this;
    const index = this.all.size;
    const trouble = TROUBLES[index % CYCLE] ?? null;
    const report: Report = {
      id: `r-${index}`,
      tenant: dice.pick(TENANTS) ?? null,
      account: dice.pick(ACCOUNTS) as string,
      // Two reports in a row share a device, so they race for it at the idempotent consumer.
      device: `d-${Math.floor(index / 2)}`,
      minutes: Array.from({ length: dice.between(1, 3) }, () => dice.between(1, 60)),
      entries: Array.from({ length: dice.between(1, 4) }, () => (dice.between(0, 1) ? 'debit' : 'credit')),
      // A repeat or a replay is audited again, which the check on floods could not tell from a fault of the product.
      isAudited: trouble === null && index % 3 === 0,
      trouble,
    };
    this.all.set(report.id, report);
    this.sentAtMs.set(report.id, Date.now());
    return report;
  }

  /** Some repeats race their first copy, and some come long after it. No report is repeated more than once. */
  private repeatsAfter(report: Report): Report[] {
    if (report.isAudited) return [];
    this.repeatable.push(report);
    const roll = this.dice.between(1, report.trouble ? 4 : 16);
    if (roll > 2) return [];
    const last = this.repeatable.length - 1;
    const repeats = this.repeatable.splice(roll === 1 ? last : this.dice.between(0, last), 1);
    for (const { id } of repeats) this.repeated.add(id);
    return repeats;
  }
}
