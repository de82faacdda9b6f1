import {
  type Context,
  type Executor,
  type Key,
  type Message,
  type MessageView,
  type QueryResult,
  Rejection,
  UsageError,
  writer,
} from '@vetro/core';
import { isInsideBlock } from '../transactions/frame.js';
import { Batch } from './batch.js';
import { bindingsOf, needsOf } from './parameters.js';
import { checkRows, located, runOn } from './run.js';
import { type Binder, type Bound, binderOf, onlyRow, runBound, type SqlStatementOptions } from './statement.js';
import { isDynamic, type SqlText, titleOf } from './text.js';

/** Where a query step takes its parameters and puts its result. */
export interface SqlQueryOptions<Needs extends string = string, Gives extends string = string>
  extends Omit<SqlStatementOptions<Needs>, 'fetchSize'> {
  /** In logs, traces and graphs. */
  readonly name?: string;
  /** Gets the result, which is dropped unless this is set. */
  readonly into?: Key<Gives>;
  /** `list`, the default, gives every row. `one` gives the only row, or its only column's value, or null. */
  readonly output?: 'list' | 'one';
  /** Gets the number of rows returned. */
  readonly rowCount?: Key<Gives, unknown, number>;
  /** Gets the number of rows changed. */
  readonly updateCount?: Key<Gives, unknown, number>;
  /** Makes these columns of the changed rows the result. `true` is every column. */
  readonly generatedKeys?: true | readonly string[];
  /**
   * `elements`: `from` is a list, and each element is one set of values.
   * `messages`: the statement waits for the stage's commit, and runs there for all messages at once. It has no result.
   */
  readonly batch?: 'elements' | 'messages';
}

/** Takes the statement from each message. Whoever can send one can then run any SQL. */
export interface SqlFromMessage<Needs extends string = string> {
  unsafeFromMessage(message: MessageView<Needs>): string | undefined;
}

function returning(text: SqlText, keys: SqlQueryOptions['generatedKeys']): SqlText {
  if (!keys) return text;
  if (isDynamic(text)) throw new UsageError(`${text.name}: write RETURNING in the block, in place of generatedKeys`);
  const columns = keys === true ? '*' : keys.map((column) => `"${column.replaceAll('"', '""')}"`).join(', ');
  const extend = (sql: string): string => `${sql.replace(/;\s*(--.*\s*)*$/, '')}\nreturning ${columns}`;
  return typeof text === 'string' ? extend(text) : { ...text, text: extend(text.text) };
}

function messageBinder(source: SqlFromMessage, options: SqlQueryOptions, message: MessageView): Binder {
  try {
    return binderOf(
      returning(
        { file: "The message's statement", text: source.unsafeFromMessage(message) ?? '' },
        options.generatedKeys,
      ),
    );
  } catch (error) {
    throw error instanceof UsageError ? new Rejection('invalid_statement', error.message) : error;
  }
}

function checkOptions(title: string, options: SqlQueryOptions): void {
  const { batch, output = 'list', from } = options;
  const problems: string[] = [];
  if (!['list', 'one'].includes(output)) problems.push(`output must be list or one; found ${output}`);
  if (batch && !['elements', 'messages'].includes(batch))
    problems.push(`batch must be elements or messages; found ${batch}`);
  if (batch === 'elements' && !from) problems.push("batch: 'elements' needs a list in `from`");
  for (const name of ['into', 'rowCount', 'updateCount', 'generatedKeys', 'dataSource', 'timeoutMs'] as const)
    if (batch === 'messages' && options[name])
      problems.push(`batch: 'messages' runs at the commit, so it cannot take \`${name}\``);
  if (problems.length > 0) throw new UsageError(problems.map((problem) => `${title}: ${problem}`));
}

/** What a query step and a call share. `shape` makes the value for `into`. */
export function statementStep(
  title: string,
  binderFor: (message: MessageView) => Binder,
  options: SqlQueryOptions,
  shape: (result: QueryResult<unknown>) => unknown,
): Executor {
  checkOptions(title, options);
  const { into, rowCount, updateCount, dataSource } = options;
  const batch = new Batch();
  const deferred = writer(title, (sets: Bound[], { sql }) =>
    batch.run(sql, sets).catch((error) => Promise.reject(located((sets[0] as Bound).template.place, error))),
  );

  async function runElements(message: Message, context: Context): Promise<QueryResult<unknown>> {
    const { body, ...rest } = bindingsOf(options, message);
    if (!Array.isArray(body))
      throw new Rejection('invalid_parameter', `${title}: '${options.from?.name}' is not a list`);
    if (body.length === 0) return { rows: [], rowCount: 0, columns: [] };
    const binder = binderFor(message);
    const sets = body.map((element) => binder({ body: element, headers: rest.headers, computed: rest.computed }));
    const { template } = sets[0] as Bound;
    const result = await runOn(context, options, { ...template, several: true }, (sql) => batch.run(sql, sets));
    return { ...result, rows: checkRows(result.rows, options.row, template.place) };
  }

  function give(message: Message, result: QueryResult<unknown>): void {
    if (into) message.set(into, shape(result));
    if (rowCount) message.set(rowCount, result.rows.length);
    if (updateCount) message.set(updateCount, result.rowCount);
  }

  return {
    name: options.name ?? `sql ${title}`,
    needs: needsOf(options),
    gives: [into, rowCount, updateCount].filter((key) => key !== undefined) as Key[],
    uses: dataSource ? [dataSource] : [],
    execute(message, context) {
      if (options.batch === 'elements') return runElements(message, context).then((result) => give(message, result));
      const bound = binderFor(message)(bindingsOf(options, message));
      if (options.batch === 'messages' && !isInsideBlock(context)) return context.write(deferred, bound);
      return runBound(bound, options, context).then((result) => give(message, result));
    },
  };
}

/**
 * A step that runs one statement. One that writes commits exactly once, with the stage.
 *
 * @example
 * sqlQuery('select name from customers where id = :customerId', { from: ORDER, into: NAME, output: 'one' });
 */
export function sqlQuery<Needs extends string = never, Gives extends string = never>(
  text: SqlText | SqlFromMessage<NoInfer<Needs>>,
  options: SqlQueryOptions<Needs, Gives> = {},
): Executor<NoInfer<Needs>, NoInfer<Gives>> {
  const general = options as SqlQueryOptions;
  const isFromMessage = typeof text === 'object' && 'unsafeFromMessage' in text;
  const title = isFromMessage ? 'from the message' : titleOf(text);
  const fixed = isFromMessage
    ? undefined
    : binderOf(returning(text, options.generatedKeys), general, options.batch === 'elements');
  return statementStep(
    title,
    (message) => fixed ?? messageBinder(text as SqlFromMessage, general, message),
    general,
    (result) => (options.output === 'one' ? onlyRow(result, title) : result.rows),
  ) as Executor<Needs, Gives>;
}
