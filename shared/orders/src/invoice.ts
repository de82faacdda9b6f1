import { destination, key, z } from 'vetro';
import { Money } from './money.js';

const InvoiceLine = z.object({ orderId: z.string(), total: Money });
export type InvoiceLine = z.output<typeof InvoiceLine>;

export const Invoice = z.object({
  id: z.string(),
  customerId: z.string(),
  orderIds: z.array(z.string()),
  total: Money,
  completedBy: z.string(),
});
export type Invoice = z.output<typeof Invoice>;

export const INVOICE_LINE = key('invoiceLine', InvoiceLine);
export const INVOICE_LINES = key('invoiceLines', z.array(InvoiceLine));
export const INVOICE = key('invoice', Invoice);

export const INVOICES = destination('invoices', { schema: Invoice });
