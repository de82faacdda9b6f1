import type { Database } from '@vetro/store';
import type { Outgoing } from '../transport.js';

/** Carries `<sender> <queue>` whenever a queue has gained messages. */
export const CHANNEL = 'vetro_queues';

// The bodies travel as one binary parameter. The properties are JSON inside JSON, which keeps NUL escaped.
const INSERT = `
  with inserted as (
    insert into vetro.queue_messages (queue, envelopes, properties, body)
    select queue, envelopes, properties, substring($1::bytea from start + 1 for size)
    from rows from (
      json_to_recordset($2::text::json) as (queue text, envelopes int, properties text, start int, size int)
    ) with ordinality
    order by ordinality
    returning queue
  )
  select pg_notify('${CHANNEL}', $3::text || ' ' || queue)::text from inserted group by queue`;

export async function insert(database: Database, sender: string, messages: readonly Outgoing[]): Promise<void> {
  let end = 0;
  const rows = messages.map(({ queue, count = 1, body, key, id, headers, event, replyTo, correlationId }) => {
    const properties = JSON.stringify({ key, id, headers, event, replyTo, correlationId });
    end += body.length;
    return { queue, envelopes: count, properties, start: end - body.length, size: body.length };
  });
  await database.query(INSERT, [Buffer.concat(messages.map(({ body }) => body)), JSON.stringify(rows), sender]);
}
