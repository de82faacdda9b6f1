import { executor, flow, formats, key, schemaRegistry, topicSource, z } from 'vetro';

/** Its address is the setting MAIN_REGISTRY_URL. */
export const REGISTRY = schemaRegistry('main');

// An id may be beyond 2^53, so it is read as text.
const Id = z.object({ id: z.coerce.string() });
const Customer = Id.extend({ email: z.string(), credit: z.string() });

/** Debezium's operations are create, snapshot read, update and delete. A tombstone, which is null, follows a delete. */
const CHANGE = key(
  'change',
  z
    .discriminatedUnion('op', [
      z.object({ op: z.enum(['c', 'r', 'u']), after: Customer }),
      z.object({ op: z.literal('d') }),
    ])
    .nullable(),
);

const avro = formats.avro({ registry: REGISTRY });
export const changes = topicSource(process.env.CUSTOMERS_TOPIC ?? 'shop.public.customers', {
  format: avro,
  keyFormat: avro,
  tombstones: 'pass',
});

const applyChange = executor({
  name: 'ApplyChange',
  needs: [CHANGE],
  async execute(message, { sql }) {
    const change = message.get(CHANGE);
    if (change === null || change.op === 'd') {
      // Compaction may have removed the delete event and left only its tombstone, so the id comes from the record's key.
      const { id } = Id.parse(JSON.parse(message.origin.key ?? '{}'));
      await sql.query('delete from customers where id = $1', [id]);
      return;
    }
    const { id, email, credit } = change.after;
    await sql.query(
      `insert into customers (id, email, credit) values ($1, $2, $3)
       on conflict (id) do update set email = excluded.email, credit = excluded.credit`,
      [id, email, credit],
    );
  },
});

const TABLE = 'create table customers (id bigint primary key, email text not null, credit numeric(12, 2) not null)';

export default flow('customers', {
  input: CHANGE,
  sources: [changes],
  // The changes to one row have one record key. This keeps them in order even if one of them is retried.
  ordered: true,
  migrations: [{ version: 1, name: 'customers', sql: TABLE }],
}).stage('operate', applyChange);
