import {
  type AnyFlow,
  type Context,
  executor,
  flow,
  key,
  type Message,
  type Source,
  sqlLookup,
  sqlQuery,
  sqlStatement,
  writer,
  z,
} from 'vetro';

const Reading = z.object({ id: z.number(), sensor: z.string(), value: z.number() });
export type Reading = z.infer<typeof Reading>;

const TASK = key('task', Reading.extend({ task: z.string() }));
const READINGS = key('readings', z.array(Reading));

export const readingOf = (id: number): Reading => ({ id, sensor: `sensor-${id % 100}`, value: id / 8 });

/** What the tasks have measured. */
export const tally = { queries: 0, found: 0, streamed: 0, insertMs: 0 };

const sensors = sqlLookup('sensors', 'select id from sensors where id in (:ids)');
const counted: typeof sensors = {
  ...sensors,
  load(ids, context) {
    tally.queries++;
    return sensors.load(ids, context);
  },
};
const wideRows = sqlStatement('select n, repeat(md5(n::text), 6) as text from generate_series(1, :id::int) as n', {
  from: TASK,
});

const INSERT = 'insert into readings (id, sensor, value) values (:id, :sensor, :value)';
const insertElements = sqlQuery(INSERT, { from: READINGS, batch: 'elements' });
const insertMessage = sqlQuery(INSERT, { from: TASK, batch: 'messages' });

function unnest(rows: Reading[], { sql }: Pick<Context, 'sql'>): Promise<unknown> {
  const columns = [rows.map(({ id }) => id), rows.map(({ sensor }) => sensor), rows.map(({ value }) => value)];
  return sql.query(
    'insert into readings (id, sensor, value) select * from unnest($1::int[], $2::text[], $3::float8[])',
    columns,
  );
}
const byHand = writer('readings', unnest);

type Task = (message: Message, context: Context) => unknown;

/** Times only the insert of a list as long as the task's id. */
function timed(insert: Task): Task {
  return async (message, context) => {
    message.set(
      READINGS,
      Array.from({ length: message.get(TASK).id }, (_, id) => readingOf(id)),
    );
    await context.sql.query('select');
    const startedAt = performance.now();
    await insert(message, context);
    tally.insertMs = performance.now() - startedAt;
    message.set(READINGS, []);
  };
}

const TASKS: Record<string, Task> = {
  async lookup(message, { lookup }) {
    if (await lookup(counted, message.get(TASK).id)) tally.found++;
  },
  async stream(message, context) {
    for await (const _ of wideRows.stream(message, context)) tally.streamed++;
  },
  elements: timed(insertElements.execute),
  'elements by hand': timed((message, context) => unnest(message.get(READINGS), context)),
  messages: insertMessage.execute,
  'messages by hand': (message, { write }) => write(byHand, message.get(TASK)),
};

const TABLES = `
  create table sensors as select generate_series(0, 999) as id;
  create table readings (id int primary key, sensor text not null, value float8 not null)`;

export function benchFlow(source: Source): AnyFlow {
  const run = executor<string, string>({
    name: 'Run',
    execute: (message, context) => TASKS[message.get(TASK).task]?.(message, context),
  });
  const migrations = [{ version: 1, name: 'bench', sql: TABLES }];
  return flow('bench', { input: TASK, sources: [source], migrations }).stage('work', { timeoutMs: 120_000 }, run);
}
