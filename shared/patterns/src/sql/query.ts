import { type Executor, type MessageView, only, Rejection, UsageError } from '@vetro/core';
import { type Binder, binderOf, onlyRow } from './statement.js';
import { checkStepOptions, QUERY_RULES, type SqlQueryOptions, statementStep } from './step.js';
import { fixedTemplateOf, isDynamic, type SqlText, titleOf } from './text.js';

/** Takes the statement from each message. Whoever can send one can then run any SQL. */
interface SqlFromMessage<Needs extends string = string> {
  unsafeFromMessage(message: MessageView<Needs>): string | undefined;
}

const OPTIONS = only(QUERY_RULES);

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
  checkStepOptions(title, OPTIONS, general);
  const fixed = isFromMessage
    ? undefined
    : binderOf(returning(text, options.generatedKeys), general, options.batch === 'elements');
  const changesRows = !isFromMessage && fixedTemplateOf(text)?.changesRows === true;
  const step = statementStep(
    title,
    (message) => fixed ?? messageBinder(text as SqlFromMessage, general, message),
    general,
    (result) => (options.output === 'one' ? onlyRow(result, title) : result.rows),
  );
  const stores = options.batch === 'messages' || (changesRows && !options.dataSource);
  return (stores ? { ...step, pattern: { stores } } : step) as Executor<Needs, Gives>;
}
