import type { Migration } from 'vetro';

export const orderTables: Migration = {
  version: 1,
  name: 'catalogue and orders',
  sql: `
    create table if not exists customers (
      id text primary key,
      name text not null,
      tier text not null check (tier in ('STANDARD', 'PREMIUM', 'VIP'))
    );
    create table if not exists products (
      id text primary key,
      name text not null,
      price numeric(14, 2) not null check (price >= 0 and price <> 'NaN')
    );
    create table orders (
      id text collate "C" primary key,
      customer_id text not null,
      total numeric not null,
      route text not null,
      status text not null,
      -- Tells a repeat from another request under this id, for as long as the order is kept.
      fingerprint text not null,
      -- The order as it was first published. Text, since jsonb would reorder it.
      document text not null,
      created_at timestamptz not null default now()
    );
  `,
};

export const invoiceTables: Migration = {
  version: 2,
  name: 'invoices',
  sql: `
    create table invoices (
      id text collate "C" primary key,
      customer_id text not null,
      order_ids text[] not null,
      total numeric not null,
      completed_by text not null,
      created_at timestamptz not null default now()
    );
    -- An order's one place on an invoice, taken when it joins a group.
    create table invoice_lines (
      order_id text collate "C" primary key,
      -- Null while the group is open.
      invoice_id text,
      total numeric not null,
      fingerprint text not null
    ) with (fillfactor = 70);
  `,
};
