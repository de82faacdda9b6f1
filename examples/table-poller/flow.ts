import { elsql, executor, flow, key, sqlCall, sqlFile, sqlQuery, sqlSource, z } from 'vetro';

const PARCEL = key('parcel', z.object({ id: z.number(), kg: z.number(), litres: z.number(), fragile: z.boolean() }));
const BILLABLE = key('billable', z.object({ kg: z.number() }));
const CARRIER = key('carrier', z.string().nullable());

const newParcels = sqlSource('parcels', {
  query: "select id, kg, litres, fragile from parcels where state = 'new' order by id",
  onConsume: "update parcels set state = 'done' where id = :id",
  onConsumeFailed: "update parcels set state = 'failed' where id = :id",
  expectedUpdateCount: 1,
  maxMessagesPerPoll: 2,
  greedy: true,
});

const weigh = sqlCall('billable_kg(INTEGER :kg, INTEGER :litres, OUT INTEGER kg)', {
  function: true,
  readOnly: true,
  from: PARCEL,
  into: BILLABLE,
});

const chooseCarrier = sqlQuery(elsql(new URL('parcels.elsql', import.meta.url)).block('CheapestCarrier'), {
  from: PARCEL,
  needs: [BILLABLE],
  params: { kg: (message) => message.get(BILLABLE).kg },
  into: CARRIER,
  output: 'one',
});

const needCarrier = executor({
  name: 'NeedCarrier',
  needs: [CARRIER],
  execute(message) {
    if (message.get(CARRIER) === null) message.reject('no_carrier', 'No carrier takes this parcel');
  },
});

const book = sqlQuery('update parcels set carrier = :carrier where id = :id', {
  from: PARCEL,
  needs: [CARRIER],
  params: { carrier: (message) => message.get(CARRIER) },
});

export default flow('parcels', {
  input: PARCEL,
  migrations: [{ version: 1, name: 'parcels', sql: sqlFile(new URL('schema.sql', import.meta.url)).text }],
  sources: [newParcels],
})
  .stage('enrich', weigh, chooseCarrier, needCarrier)
  .stage('operate', book);
