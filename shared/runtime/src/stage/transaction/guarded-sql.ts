import type { Sql } from '@vetro/core';

const ENDS_TRANSACTION =
  /^(?:[\s;]|--.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*(?:begin|start\s+transaction|commit|end|abort|prepare\s+transaction|rollback(?!\s+(?:(?:work|transaction)\s+)?to\b))\b/i;

/** Refuses a statement that would commit a message's work without its inbox row and its outputs, or undo those. */
export function refuseTransactionControl(text: string): void {
  if (ENDS_TRANSACTION.test(text))
    throw new Error('The stage begins and ends its own transaction. Use a savepoint or a nested transaction.');
}

/** The failure of a statement that nobody awaits fails its transaction. It must not end the process as well. */
export function handled<Value>(statement: Promise<Value>): Promise<Value> {
  statement.catch(() => {});
  return statement;
}

/** For writers. */
export function guardedSql(sql: Sql): Sql {
  const query: Sql['query'] = async (text, values, options) => {
    refuseTransactionControl(text);
    return sql.query(text, values, options);
  };
  return { query: (text, values, options) => handled(query(text, values, options)) };
}
