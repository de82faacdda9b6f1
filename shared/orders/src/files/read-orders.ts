import {
  type BadRecord,
  type ByteSource,
  type FileRecord,
  fitToSchema,
  type ReadOptions,
  Rejection,
  readRecords,
} from 'vetro';
import { z } from 'zod';
import { roundedIdProblem } from './rounded-id.js';

/** An order request, not yet validated, or what kept one from being read. */
export type OrderRecord = { readonly value: unknown; readonly line: number } | BadRecord;

// These say only how to read the text. The validate stage judges the order.
const item = { productId: z.unknown(), quantity: z.int() };
const Order = z.object({ orderId: z.unknown().optional(), customerId: z.unknown(), items: z.array(z.object(item)) });
const OrderOrRow = Order.extend(item);

interface Row {
  readonly orderId?: string;
  readonly customerId: string;
  readonly productId: string;
  readonly quantity: unknown;
}

/**
 * Streams the order requests of a JSON, JSON Lines, CSV or XML file. Neighbouring CSV rows with one `orderId` make one
 * order, and one bad row spoils that order alone.
 */
export async function* readOrders(
  source: ByteSource,
  fileName: string,
  options: Pick<ReadOptions, 'format' | 'encoding' | 'maxBytes' | 'maxDepth'> = {},
): AsyncGenerator<OrderRecord> {
  const records = readRecords(source, {
    ...options,
    name: fileName,
    schema: OrderOrRow,
    requiredColumns: ['customerId', 'productId', 'quantity'],
    listName: 'orders',
  });
  // If the file breaks, the open order is dropped with it: its other rows may lie beyond the break.
  let open: OpenOrder | undefined;
  for await (const record of records) {
    const row = rowOf(record);
    if (open && (!row?.orderId || row.orderId !== open.orderId)) {
      yield open.close();
      open = undefined;
    }
    if (row) {
      open ??= new OpenOrder(row.orderId, record.line, options.maxBytes ?? 1_048_576);
      open.add(row, record);
    } else {
      yield 'error' in record ? record : wholeOrder(record.value, record);
    }
  }
  if (open) yield open.close();
}

function rowOf(record: FileRecord): Row | undefined {
  if (!('error' in record)) return record.format === 'csv' ? (record.value as Row) : undefined;
  const { partial } = record;
  return typeof partial === 'object' && partial !== null && 'productId' in partial ? (partial as Row) : undefined;
}

function wholeOrder(value: unknown, { line, raw }: FileRecord): OrderRecord {
  try {
    return { value: fitToSchema(value, Order), line };
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    return { error, line, raw };
  }
}

/** The rows of one order, as they are read. */
class OpenOrder {
  readonly orderId: string | undefined;
  readonly #line: number;
  readonly #maxBytes: number;
  readonly #items: Pick<Row, 'productId' | 'quantity'>[] = [];
  readonly #rows: string[] = [];
  #customerId = '';
  #sizeBytes = 0;
  #error: Rejection | undefined;

  constructor(orderId: string | undefined, line: number, maxBytes: number) {
    this.orderId = orderId || undefined;
    this.#line = line;
    this.#maxBytes = maxBytes;
  }

  add(row: Row, record: FileRecord): void {
    const refuse = (code: string, reason: string): void => {
      this.#error ??= new Rejection(code, record.line === this.#line ? reason : `Line ${record.line}: ${reason}`);
    };
    if ('error' in record) refuse(record.error.code, record.error.message);
    for (const field of ['orderId', 'customerId', 'productId'] as const) {
      const problem = roundedIdProblem(field, row[field]);
      if (problem) refuse('invalid', problem);
    }
    // People often name the customer on an order's first row only.
    this.#customerId ||= row.customerId;
    if (row.customerId && row.customerId !== this.#customerId) {
      const [first, second] = [this.#customerId, row.customerId].map((id) => JSON.stringify(id.slice(0, 60)));
      refuse('invalid', `The rows of one order name two customers, ${first} and ${second}. Correct one of the ids`);
    }
    this.#sizeBytes += Buffer.byteLength(record.raw);
    if (this.#sizeBytes > this.#maxBytes) {
      refuse('too_large', `The order is larger than the limit of ${this.#maxBytes} bytes`);
      return;
    }
    this.#rows.push(record.raw);
    this.#items.push({ productId: row.productId, quantity: row.quantity });
  }

  close(): OrderRecord {
    const { orderId } = this;
    if (this.#error) return { error: this.#error, line: this.#line, raw: this.#rows.join('\n') };
    return {
      value: { ...(orderId && { orderId }), customerId: this.#customerId, items: this.#items },
      line: this.#line,
    };
  }
}
