import { type AnyFlow, type Flow, isFlow, type Lookup, UsageError } from '@vetro/core';
import type { SqlStatement } from '../sql/statement.js';
import { type Ask, type Resource, resource } from './resource.js';
import { subflow } from './subflow.js';

/** A resource, or what stands for one: a function, a flow, a lookup or a SQL statement. */
export type Askable =
  Resource | Ask<never, unknown> | AnyFlow | Pick<Lookup<never>, 'name' | 'cache'> | SqlStatement<never>;

export type RequestOf<Asked> =
  Asked extends Flow<infer Input, infer _Have, infer _Result>
    ? Input
    : Asked extends { load(ids: (infer Id)[], context: never): unknown }
      ? Id
      : Asked extends Ask<infer Request, unknown> | Resource<infer Request>
        ? Request
        : unknown;

export type ReplyOf<Asked> = Asked extends AnyFlow
  ? unknown
  : Asked extends { load(ids: never, context: never): Promise<ReadonlyMap<unknown, infer Value>> }
    ? Value | null
    : Asked extends SqlStatement<infer _Needs, infer Row>
      ? Row[]
      : Asked extends Ask<never, infer Reply> | Resource<never, infer Reply>
        ? Awaited<Reply>
        : unknown;

export function resourceOf(asked: Askable): Resource<unknown> {
  if (isFlow(asked)) return subflow(asked as Flow);
  if (typeof asked === 'function') return resource(asked.name || 'function', asked as Ask<unknown, unknown>);
  if (typeof asked === 'object' && asked !== null) {
    if ('load' in asked) {
      const source = asked as unknown as Lookup;
      return resource(source.name, async (id, { lookup }) => (await lookup(source, id)) ?? null, { uses: [source] });
    }
    if ('start' in asked) return asked as Resource<unknown>;
    if ('run' in asked) {
      const statement = asked as SqlStatement;
      return fromStatement(
        statement,
        async (_request, context, message) => (await statement.run(message, context)).rows,
      );
    }
  }
  throw new UsageError('A resource is a function, a flow, a lookup, a SQL statement, or a call declared as one');
}

function fromStatement<Reply>(statement: SqlStatement, ask: Ask<unknown, Reply>): Resource<unknown, Reply> {
  return { ...resource(statement.title, ask, { uses: statement.uses }), needs: statement.needs };
}

/**
 * A statement as a resource that gives its only row, or that row's only column, and null for none.
 *
 * @example
 * enrich(oneRow(sqlStatement('select name from states where code = :code', { from: PLACE })), { from: PLACE, into: STATE });
 */
export function oneRow<Needs extends string>(statement: SqlStatement<Needs>): Resource<unknown> {
  return fromStatement(statement as SqlStatement, (_request, context, message) => statement.one(message, context));
}
