import { key, z } from 'vetro';

const Report = z.object({
  id: z.string(),
  /** Reports without a tenant set nothing, so they show a setting that leaks from another message. */
  tenant: z.string().nullable(),
  account: z.string(),
  device: z.string(),
  /** The length of each phone call. */
  minutes: z.array(z.number().int()),
  /** Which writer takes each of the report's journal entries, in order. */
  entries: z.array(z.enum(['debit', 'credit'])),
  isAudited: z.boolean(),
  /** The planned failure: an error on the first attempt, a rejection that stands, or one of two that are fixed. */
  trouble: z.enum(['flaky', 'barred', 'unlisted', 'unapproved']).nullable(),
});
export type Report = z.infer<typeof Report>;

const Item = z.object({ id: z.string(), account: z.string(), minutes: z.number().int() });

export const REPORT = key('report', Report);
/** What the text message service answered. It is different for every call. */
export const RECEIPT = key('receipt', z.string());
/** The position of this execution among those of its worker. */
export const SEQUENCE = key('sequence', z.number());
export const ITEM = key('item', Item);
export const ITEMS = key('items', z.array(Item));
