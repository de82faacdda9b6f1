/** The tables of effects have no unique keys, so an effect that is applied twice stays visible as two rows. */
export const TABLES = `
  create table accounts (id text primary key, used int not null default 0);
  create table clearances (report text primary key);
  create table charges (
    report text not null,
    account text not null,
    before int not null,
    after int not null,
    worker int not null,
    tenant text default nullif(current_setting('usage.tenant', true), ''),
    transaction bigint not null default txid_current(),
    begun_at timestamptz not null default now(),
    charged_at timestamptz not null default clock_timestamp()
  );
  create table bonuses (report text not null);
  create table texts (report text not null, receipt text not null, clearance text references clearances);
  create table journal (
    position int generated always as identity,
    kind text not null,
    report text not null,
    step int not null,
    sequence int not null,
    transaction bigint not null default txid_current()
  );
  create table items (id text not null, minutes int not null);
  create table statement_lines (statement text not null, item text not null);
`;
