/** Which comes first in a date such as 01/02/2026. */
export type DateOrder = 'day' | 'month';

const TIME = /[T\s]\s*(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([AP]M)?\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/i;
const MONTHS = 'january february march april may june july august september october november december'.split(' ');

/** The instant that a text names under each order that it can be read with. A time with no zone is UTC. */
export function dateReadingsOf(text: string): Partial<Record<DateOrder, Date>> {
  if (text.length > 60) return {};
  const time = TIME.exec(text);
  const sinceMidnightMs = time ? timeMs(time) : 0;
  const day = text.slice(0, time?.index).trim();
  const at = (year?: string, month?: string | number, date?: string): Date | undefined => {
    const midnight = new Date(Date.UTC(Number(year), Number(month) - 1, Number(date)));
    const exists = midnight.getUTCMonth() === Number(month) - 1 && midnight.getUTCFullYear() === Number(year);
    return exists && !Number.isNaN(sinceMidnightMs) ? new Date(midnight.getTime() + sinceMidnightMs) : undefined;
  };
  const either = (date: Date | undefined) => ({ day: date, month: date });

  const iso = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/.exec(day);
  if (iso) return either(at(iso[1], iso[2], iso[3]));
  const dotted = /^(\d\d?)\.(\d\d?)\.(\d{4})$/.exec(day);
  if (dotted) return either(at(dotted[3], dotted[2], dotted[1]));
  const slashed = /^(\d\d?)[-/](\d\d?)[-/](\d{4})$/.exec(day);
  if (slashed) return { day: at(slashed[3], slashed[2], slashed[1]), month: at(slashed[3], slashed[1], slashed[2]) };
  const named = /^(?:(\d\d?)[\s-]([a-z]{3,})|([a-z]{3,})\.? (\d\d?)),?[\s-](\d{4})$/.exec(day.toLowerCase());
  if (!named) return {};
  const month = MONTHS.findIndex((name) => name.startsWith(named[2] ?? named[3] ?? '')) + 1;
  return either(at(named[5], month, named[1] ?? named[4]));
}

function timeMs([, hour, minute, second = '0', fraction = '0', half, zone = '']: RegExpExecArray): number {
  if (Number(hour) > (half ? 12 : 23) || Number(minute) > 59 || Number(second) > 59) return Number.NaN;
  const hours = half ? (Number(hour) % 12) + (half.toUpperCase() === 'PM' ? 12 : 0) : Number(hour);
  const [, sign, zoneHours = '0', zoneMinutes = '0'] = /([+-])(\d\d):?(\d\d)?/.exec(zone) ?? [];
  const offsetMinutes = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  const seconds = (hours * 60 + Number(minute) - offsetMinutes) * 60 + Number(second);
  return seconds * 1000 + Number(fraction.padEnd(3, '0').slice(0, 3));
}
