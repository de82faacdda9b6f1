// Schemas in the shape that Debezium's Postgres connector registers, with fewer fields about the source.
const namespace = 'shop.public.customers';

export const KEY_SCHEMA = { type: 'record', name: 'Key', namespace, fields: [{ name: 'id', type: 'long' }] };

const ROW = {
  type: 'record',
  name: 'Value',
  fields: [
    { name: 'id', type: 'long' },
    { name: 'email', type: 'string' },
    { name: 'credit', type: { type: 'bytes', logicalType: 'decimal', precision: 12, scale: 2 } },
  ],
};

const SOURCE = {
  type: 'record',
  name: 'Source',
  namespace: 'io.debezium.connector.postgresql',
  fields: [
    { name: 'table', type: 'string' },
    { name: 'lsn', type: ['null', 'long'], default: null },
  ],
};

export const VALUE_SCHEMA = {
  type: 'record',
  name: 'Envelope',
  namespace,
  fields: [
    { name: 'before', type: ['null', ROW], default: null },
    { name: 'after', type: ['null', 'Value'], default: null },
    { name: 'source', type: SOURCE },
    { name: 'op', type: 'string' },
    { name: 'ts_ms', type: ['null', 'long'], default: null },
  ],
};
