/** A Postgres connection or pool. Values are always bound: `$1`, `$2`. `bigint` and `numeric` read as strings. */
export interface Sql {
  query<Row = Record<string, unknown>>(
    text: string,
    values?: readonly unknown[],
    options?: QueryOptions,
  ): Promise<QueryResult<Row>>;
}

/** How a statement's rows are read. */
export interface QueryOptions {
  /** Each row as an array of its columns. */
  readonly arrays?: boolean;
  /** Dates, times and intervals as Postgres writes them, for an ORM that parses its own. */
  readonly rawDates?: boolean;
  /** @internal The statement is Vetro's own. See `internalSql`. */
  readonly isInternal?: boolean;
}

/** What a statement gave. */
export interface QueryResult<Row> {
  readonly rows: Row[];
  /** Rows returned or changed. */
  readonly rowCount: number;
  readonly columns: readonly string[];
}

/** One numbered change to a flow's own tables. It runs once, in a transaction, however many workers start. */
export interface Migration {
  readonly version: number;
  readonly name: string;
  readonly sql: string;
  /** Workers that do not know this migration must refuse to run once it is applied. */
  readonly breaking?: boolean;
}

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';
