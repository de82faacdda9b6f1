SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA vetro;
CREATE FUNCTION vetro.lock_free_messages(queue_name text, heir text, at_most integer) RETURNS TABLE(id bigint, envelopes integer, bytes integer)
    LANGUAGE sql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    AS $$
      select id, envelopes, octet_length(body) from vetro.queue_messages
      where queue = queue_name collate "C"
        and (holder is null or leased_until <= vetro.now() or holder <> heir collate "C")
      order by id limit at_most
      for update skip locked$$;
CREATE FUNCTION vetro.now() RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    AS $$select statement_timestamp()$$;
CREATE FUNCTION vetro.reserve_inbox_row(flow_name text, stage_name text, message_id text, print text, outcome text) RETURNS boolean
    LANGUAGE plpgsql
    SET lock_timeout TO '100ms'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
    begin
      insert into vetro.inbox (flow, stage, id, fingerprint, result)
      values (flow_name, stage_name, message_id, print, outcome);
      return exists (
        select from vetro.failures where flow = flow_name and id = message_id and status in ('open', 'replayed'));
    end $$;
CREATE FUNCTION vetro.skip_lost(flow text, stage text, key text, lost bigint) RETURNS bigint
    LANGUAGE sql
    AS $_$
      select from vetro.turns t where (t.flow, t.stage, t.key) = ($1, $2, $3) for update;
      with freed as (
        delete from vetro.parked p where (p.flow, p.stage, p.key) = ($1, $2, $3) and p.sequence = (
          select min(sequence) from vetro.parked join vetro.turns t using (flow, stage, key)
          where (t.flow, t.stage, t.key, t.next) = ($1, $2, $3, $4))
        returning sequence, envelope
      ), skipped as (
        update vetro.turns t set next = sequence from freed where (t.flow, t.stage, t.key) = ($1, $2, $3)
      ), sent as (
        insert into vetro.outbox (flow, stage, free_at, count, parcels)
        select $1, $2, vetro.now(), 1, convert_to(concat_ws(chr(29), 'outbox/1',
          json_build_array(array[$1 || '.stage.' || $2]), json_build_array(0, $3, ''), ''), 'UTF8') || envelope
        from freed
      )
      select coalesce(max(sequence) - $4, 0) from freed
    $_$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.bound (
    ids text
);
CREATE TABLE public.customers (
    id text NOT NULL,
    name text NOT NULL,
    tier text NOT NULL,
    CONSTRAINT customers_tier_check CHECK ((tier = ANY (ARRAY['STANDARD'::text, 'PREMIUM'::text, 'VIP'::text])))
);
CREATE TABLE public.entries (
    place integer NOT NULL,
    id text,
    stamp text
);
CREATE SEQUENCE public.entries_place_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.entries_place_seq OWNED BY public.entries.place;
CREATE TABLE public.invoice_lines (
    order_id text NOT NULL COLLATE pg_catalog."C",
    invoice_id text,
    total numeric NOT NULL,
    fingerprint text NOT NULL
)
WITH (fillfactor='70');
CREATE TABLE public.invoices (
    id text NOT NULL COLLATE pg_catalog."C",
    customer_id text NOT NULL,
    order_ids text[] NOT NULL,
    total numeric NOT NULL,
    completed_by text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.orders (
    id text NOT NULL COLLATE pg_catalog."C",
    customer_id text NOT NULL,
    total numeric NOT NULL,
    route text NOT NULL,
    status text NOT NULL,
    fingerprint text NOT NULL,
    document text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.products (
    id text NOT NULL,
    name text NOT NULL,
    price numeric(14,2) NOT NULL,
    CONSTRAINT products_price_check CHECK (((price >= (0)::numeric) AND (price <> 'NaN'::numeric)))
);
CREATE TABLE vetro.actions (
    ref bigint NOT NULL,
    flow text NOT NULL COLLATE pg_catalog."C",
    key text COLLATE pg_catalog."C",
    kind text NOT NULL,
    target text NOT NULL,
    message_id text,
    note text,
    actor text NOT NULL,
    state text DEFAULT 'running'::text NOT NULL,
    total integer NOT NULL,
    done integer DEFAULT 0 NOT NULL,
    filter text,
    per_second integer,
    last_ref bigint DEFAULT 0 NOT NULL,
    due_at timestamp with time zone,
    began_at timestamp with time zone DEFAULT vetro.now() NOT NULL,
    CONSTRAINT actions_state_check CHECK ((state = ANY (ARRAY['running'::text, 'done'::text, 'cancelled'::text, 'failed'::text])))
);
ALTER TABLE vetro.actions ALTER COLUMN ref ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME vetro.actions_ref_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE vetro.claims (
    key text NOT NULL COLLATE pg_catalog."C",
    owner text,
    fingerprint text,
    expires_at timestamp with time zone NOT NULL,
    CONSTRAINT claims_check CHECK (((owner IS NULL) <> (fingerprint IS NULL)))
);
CREATE TABLE vetro.dead_letter_requests (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.failures (
    ref bigint NOT NULL,
    flow text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL,
    fingerprint text NOT NULL,
    kind text NOT NULL,
    code text NOT NULL,
    reason text NOT NULL,
    fields text NOT NULL,
    attempts integer NOT NULL,
    original bytea NOT NULL,
    envelope bytea NOT NULL,
    resumes boolean NOT NULL,
    traceparent text,
    status text DEFAULT 'open'::text NOT NULL,
    created_at timestamp with time zone DEFAULT vetro.now() NOT NULL,
    changed_at timestamp with time zone DEFAULT vetro.now() NOT NULL,
    CONSTRAINT failures_kind_check CHECK ((kind = ANY (ARRAY['rejected'::text, 'dead'::text]))),
    CONSTRAINT failures_status_check CHECK ((status = ANY (ARRAY['open'::text, 'replayed'::text, 'discarded'::text, 'resolved'::text])))
);
ALTER TABLE vetro.failures ALTER COLUMN ref ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME vetro.failures_ref_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE vetro.groups (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    generation uuid NOT NULL,
    version bigint NOT NULL,
    size integer NOT NULL,
    bytes integer NOT NULL,
    state json NOT NULL,
    chunks integer NOT NULL,
    headers json NOT NULL,
    links text NOT NULL,
    opened_at timestamp with time zone NOT NULL,
    timeout_at timestamp with time zone,
    due_at timestamp with time zone,
    ending text
)
WITH (fillfactor='70', autovacuum_vacuum_scale_factor='0.05', autovacuum_vacuum_threshold='1000');
CREATE TABLE vetro.groups_chunks (
    generation uuid NOT NULL,
    "position" integer NOT NULL,
    items json NOT NULL
);
CREATE TABLE vetro.groups_closed (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    ordinal bigint NOT NULL
);
CREATE TABLE vetro.groups_counts (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    shard integer NOT NULL,
    event text NOT NULL COLLATE pg_catalog."C",
    count bigint NOT NULL
)
WITH (fillfactor='70', autovacuum_vacuum_scale_factor='0.05', autovacuum_vacuum_threshold='1000');
CREATE TABLE vetro.groups_shared (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    started_at timestamp with time zone DEFAULT vetro.now() NOT NULL,
    closed_count bigint DEFAULT 0 NOT NULL,
    batch_count integer DEFAULT 0 NOT NULL,
    batch_keys text[] DEFAULT '{}'::text[] NOT NULL
);
CREATE TABLE vetro.inbox (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    fingerprint text NOT NULL,
    result text NOT NULL,
    created_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.inbox_stages (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    used_since timestamp with time zone
);
CREATE TABLE vetro.migrations (
    owner text NOT NULL,
    version integer NOT NULL,
    name text NOT NULL,
    breaking boolean NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE vetro.outbox (
    id bigint NOT NULL,
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL,
    free_at timestamp with time zone NOT NULL,
    is_retry boolean DEFAULT false NOT NULL,
    count integer NOT NULL,
    parcels bytea NOT NULL,
    queue text COLLATE pg_catalog."C"
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000');
ALTER TABLE vetro.outbox ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME vetro.outbox_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE vetro.outcomes (
    submission text NOT NULL COLLATE pg_catalog."C",
    outcome text NOT NULL,
    created_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.parked (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    sequence bigint NOT NULL,
    envelope bytea NOT NULL,
    parked_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.passages (
    seq bigint NOT NULL,
    flow text NOT NULL COLLATE pg_catalog."C",
    troubled boolean NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL,
    ending text NOT NULL,
    attempt integer NOT NULL,
    entered_at timestamp with time zone NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    done_at timestamp with time zone NOT NULL,
    code text,
    reason text,
    trace_id text
);
ALTER TABLE vetro.passages ALTER COLUMN seq ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME vetro.passages_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE vetro.pauses (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    reason text NOT NULL,
    paused_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.queue_messages (
    id bigint NOT NULL,
    queued_at timestamp with time zone DEFAULT vetro.now() NOT NULL,
    leased_until timestamp with time zone,
    envelopes integer NOT NULL,
    deliveries integer DEFAULT 0 NOT NULL,
    queue text NOT NULL COLLATE pg_catalog."C",
    holder text COLLATE pg_catalog."C",
    properties text NOT NULL,
    body bytea NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='10000');
ALTER TABLE vetro.queue_messages ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME vetro.queue_messages_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE vetro.queue_seats (
    queue text NOT NULL COLLATE pg_catalog."C",
    holder text NOT NULL COLLATE pg_catalog."C",
    leased_until timestamp with time zone NOT NULL
);
CREATE TABLE vetro.readings (
    flow text NOT NULL COLLATE pg_catalog."C",
    at timestamp with time zone NOT NULL,
    stage text NOT NULL COLLATE pg_catalog."C",
    finished integer NOT NULL,
    total_ms double precision NOT NULL,
    backlog bigint
);
CREATE TABLE vetro.receipts (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    remainder bytea NOT NULL,
    created_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.sequences (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    issued bigint NOT NULL,
    issued_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.stages (
    flow text NOT NULL,
    stage text NOT NULL
);
CREATE TABLE vetro.suspects (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    sightings integer DEFAULT 1 NOT NULL,
    runs_alone integer DEFAULT 0 NOT NULL,
    seen_at timestamp with time zone DEFAULT vetro.now() NOT NULL
);
CREATE TABLE vetro.turns (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    next bigint DEFAULT 1 NOT NULL,
    outbox_id bigint
);
CREATE TABLE vetro.workers (
    flow text NOT NULL COLLATE pg_catalog."C",
    stage text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL,
    report jsonb NOT NULL,
    seen_at timestamp with time zone NOT NULL
);
ALTER TABLE ONLY public.entries ALTER COLUMN place SET DEFAULT nextval('public.entries_place_seq'::regclass);
INSERT INTO public.bound (ids) VALUES ('a1 600,a2 600,a3 600');
INSERT INTO public.customers (id, name, tier) VALUES ('vip', 'Zoë', 'VIP');
INSERT INTO public.customers (id, name, tier) VALUES ('plain', 'Pat', 'STANDARD');
INSERT INTO public.entries (place, id, stamp) VALUES (1, 'first', '5 1180591620717411303425');
INSERT INTO public.invoice_lines (order_id, invoice_id, total, fingerprint) VALUES ('open-1', NULL, 39.98, '1-5Ejt0ADRlaCpJCb6M6DEO');
INSERT INTO public.invoice_lines (order_id, invoice_id, total, fingerprint) VALUES ('open-2', NULL, 39.98, '1-5Ejt0ADRlaCpJCb6M6DEO');
INSERT INTO public.invoice_lines (order_id, invoice_id, total, fingerprint) VALUES ('billed-1', 'b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c', 33.98, '1rlNXD8eBhDYYf-p7swskiY');
INSERT INTO public.invoice_lines (order_id, invoice_id, total, fingerprint) VALUES ('billed-2', 'b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c', 33.98, '1rlNXD8eBhDYYf-p7swskiY');
INSERT INTO public.invoice_lines (order_id, invoice_id, total, fingerprint) VALUES ('billed-3', 'b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c', 33.98, '1rlNXD8eBhDYYf-p7swskiY');
INSERT INTO public.invoices (id, customer_id, order_ids, total, completed_by, created_at) VALUES ('b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c', 'vip', '{billed-1,billed-2,billed-3}', 101.94, 'size', '2026-12-24 19:51:13.497263+00');
INSERT INTO public.orders (id, customer_id, total, route, status, fingerprint, document, created_at) VALUES ('billed-1', 'vip', 33.98, 'PRIORITY', 'PENDING', '1rlNXD8eBhDYYf-p7swskiY', '{"id":"billed-1","customerId":"vip","status":"PENDING","route":"PRIORITY","items":[{"productId":"lamp","productName":"Lámpa","quantity":2,"unitPrice":"19.99"}],"subtotal":"39.98","total":"33.98","warnings":[],"createdAt":"2026-12-24T19:51:13.466Z"}', '2026-12-24 19:51:13.468605+00');
INSERT INTO public.orders (id, customer_id, total, route, status, fingerprint, document, created_at) VALUES ('billed-2', 'vip', 33.98, 'PRIORITY', 'PENDING', '1rlNXD8eBhDYYf-p7swskiY', '{"id":"billed-2","customerId":"vip","status":"PENDING","route":"PRIORITY","items":[{"productId":"lamp","productName":"Lámpa","quantity":2,"unitPrice":"19.99"}],"subtotal":"39.98","total":"33.98","warnings":[],"createdAt":"2026-12-24T19:51:13.467Z"}', '2026-12-24 19:51:13.468605+00');
INSERT INTO public.orders (id, customer_id, total, route, status, fingerprint, document, created_at) VALUES ('billed-3', 'vip', 33.98, 'PRIORITY', 'PENDING', '1rlNXD8eBhDYYf-p7swskiY', '{"id":"billed-3","customerId":"vip","status":"PENDING","route":"PRIORITY","items":[{"productId":"lamp","productName":"Lámpa","quantity":2,"unitPrice":"19.99"}],"subtotal":"39.98","total":"33.98","warnings":[],"createdAt":"2026-12-24T19:51:13.467Z"}', '2026-12-24 19:51:13.468605+00');
INSERT INTO public.orders (id, customer_id, total, route, status, fingerprint, document, created_at) VALUES ('open-1', 'plain', 39.98, 'STANDARD', 'PENDING', '1-5Ejt0ADRlaCpJCb6M6DEO', '{"id":"open-1","customerId":"plain","status":"PENDING","route":"STANDARD","items":[{"productId":"lamp","productName":"Lámpa","quantity":2,"unitPrice":"19.99"}],"subtotal":"39.98","total":"39.98","warnings":[],"createdAt":"2026-12-24T19:51:13.467Z"}', '2026-12-24 19:51:13.468605+00');
INSERT INTO public.orders (id, customer_id, total, route, status, fingerprint, document, created_at) VALUES ('open-2', 'plain', 39.98, 'STANDARD', 'PENDING', '1-5Ejt0ADRlaCpJCb6M6DEO', '{"id":"open-2","customerId":"plain","status":"PENDING","route":"STANDARD","items":[{"productId":"lamp","productName":"Lámpa","quantity":2,"unitPrice":"19.99"}],"subtotal":"39.98","total":"39.98","warnings":[],"createdAt":"2026-12-24T19:51:13.467Z"}', '2026-12-24 19:51:13.468605+00');
INSERT INTO public.orders (id, customer_id, total, route, status, fingerprint, document, created_at) VALUES ('unsent', 'vip', 33.98, 'PRIORITY', 'PENDING', '1rlNXD8eBhDYYf-p7swskiY', '{"id":"unsent","customerId":"vip","status":"PENDING","route":"PRIORITY","items":[{"productId":"lamp","productName":"Lámpa","quantity":2,"unitPrice":"19.99"}],"subtotal":"39.98","total":"33.98","warnings":[],"createdAt":"2026-12-24T19:51:13.637Z"}', '2026-12-24 19:51:13.638028+00');
INSERT INTO public.products (id, name, price) VALUES ('lamp', 'Lámpa', 19.99);
INSERT INTO vetro.actions (ref, flow, key, kind, target, message_id, note, actor, state, total, done, filter, per_second, last_ref, due_at, began_at) OVERRIDING SYSTEM VALUE VALUES (1, 'orders', 'k', 'pause', 'route', NULL, NULL, 'operator', 'running', 1, 0, NULL, NULL, 0, NULL, '2026-12-24 19:51:13.705476+00');
INSERT INTO vetro.claims (key, owner, fingerprint, expires_at) VALUES ('a key', NULL, '1x', '2026-12-24 19:51:14.708762+00');
INSERT INTO vetro.dead_letter_requests (flow, stage, id, created_at) VALUES ('mailer', 'post', 'stuck', '2126-12-24 19:51:13.590929+00');
INSERT INTO vetro.failures (ref, flow, id, stage, fingerprint, kind, code, reason, fields, attempts, original, envelope, resumes, traceparent, status, created_at, changed_at) OVERRIDING SYSTEM VALUE VALUES (1, 'orders', 'rejected', 'enrich', '1y7HFnGEH15k93IdTMQOCh6', 'rejected', 'unknown_customer', 'Customer not found: late', '[]', 1, '\x7b226f726465724964223a2272656a6563746564222c22637573746f6d65724964223a226c617465222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c227175616e74697479223a327d5d7d', '\x72656a65637465641f6c6174651f31793748466e47454831356b39334964544d514f4368361f311f313739383134313837333433371f301f7b7d1f1f726571756573741f3d', false, NULL, 'open', '2026-12-24 19:51:13.458898+00', '2026-12-24 19:51:13.458898+00');
INSERT INTO vetro.failures (ref, flow, id, stage, fingerprint, kind, code, reason, fields, attempts, original, envelope, resumes, traceparent, status, created_at, changed_at) OVERRIDING SYSTEM VALUE VALUES (2, 'ledger', 'doomed', 'stamp', '19ZkUqzYtpp2fApn9dtckK4', 'dead', 'fault', 'broken', '[]', 1, '\x7b226964223a22646f6f6d6564222c226163636f756e74223a2262227d', '\x646f6f6d65641f621f31395a6b55717a59747070326641706e396474636b4b341f311f313739383134313837333438301f301f7b7d1f1f656e7472791f3d', true, NULL, 'open', '2026-12-24 19:51:13.497249+00', '2026-12-24 19:51:13.497249+00');
INSERT INTO vetro.failures (ref, flow, id, stage, fingerprint, kind, code, reason, fields, attempts, original, envelope, resumes, traceparent, status, created_at, changed_at) OVERRIDING SYSTEM VALUE VALUES (3, 'mailer', 'refused', 'post', 'ol0ntAQ68ElW16YK3Z6CKIv', 'dead', 'refused', 'The broker refused the message for mailer.sent: it has no stamp', '[]', 1, '\x7b226964223a2272656675736564227d', '\x726566757365641f726566757365641f6f6c306e7441513638456c573136594b335a36434b49761f1f313739383134313837333536321f301f7b2272656675736564223a7b227175657565223a226d61696c65722e73656e74222c22646f63756d656e74223a7b226964223a2272656675736564222c2268656164657273223a7b22636f6e74656e742d74797065223a226170706c69636174696f6e2f6a736f6e227d2c22736f75726365223a222f766574726f2f6d61696c6572222c2274797065223a226d61696c65722e73656e74227d7d7d1f', true, NULL, 'open', '2026-12-24 19:51:13.563775+00', '2026-12-24 19:51:13.563775+00');
INSERT INTO vetro.groups (flow, stage, key, generation, version, size, bytes, state, chunks, headers, links, opened_at, timeout_at, due_at, ending) VALUES ('binder', 'gather', 'b', 'f66e8b94-88b7-4ba0-b930-3cb2451022a6', 2, 2, 1245, '[]', 1, '{}', '', '2026-12-24 19:51:13.419+00', NULL, NULL, NULL);
INSERT INTO vetro.groups (flow, stage, key, generation, version, size, bytes, state, chunks, headers, links, opened_at, timeout_at, due_at, ending) VALUES ('orders', 'aggregate', 'plain', 'e4896fc9-6043-4236-ade5-b86411e681f3', 1, 2, 75, '[{"orderId":"open-1","total":"39.98"},{"orderId":"open-2","total":"39.98"}]', 0, '{}', '', '2026-12-24 19:51:13.484+00', '2026-12-24 20:51:13.484+00', '2026-12-24 20:51:13.484+00', NULL);
INSERT INTO vetro.groups_chunks (generation, "position", items) VALUES ('f66e8b94-88b7-4ba0-b930-3cb2451022a6', 0, '[{"id":"b1","text":"xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx"},{"id":"b2","text":"xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx"}]');
INSERT INTO vetro.groups_closed (flow, stage, key, ordinal) VALUES ('binder', 'gather', 'a', 1);
INSERT INTO vetro.groups_counts (flow, stage, shard, event, count) VALUES ('binder', 'gather', 25, 'received', 2);
INSERT INTO vetro.groups_counts (flow, stage, shard, event, count) VALUES ('binder', 'gather', 25, 'size', 1);
INSERT INTO vetro.groups_counts (flow, stage, shard, event, count) VALUES ('binder', 'gather', 24, 'received', 1);
INSERT INTO vetro.groups_counts (flow, stage, shard, event, count) VALUES ('binder', 'gather', 22, 'received', 2);
INSERT INTO vetro.groups_counts (flow, stage, shard, event, count) VALUES ('orders', 'aggregate', 25, 'received', 5);
INSERT INTO vetro.groups_counts (flow, stage, shard, event, count) VALUES ('orders', 'aggregate', 25, 'size', 1);
INSERT INTO vetro.groups_shared (flow, stage, started_at, closed_count, batch_count, batch_keys) VALUES ('binder', 'gather', '2026-12-24 19:51:13.366161+00', 1, 0, '{}');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('binder', 'gather', 'a1', '1BwRd9l-WWqYOFNx8I_KdV7', '{"stopped":true,"submission":"08f14b58-085b-4d45-82fd-38c492be8888"}', '2026-12-24 19:51:13.363965+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('binder', 'gather', 'a2', '1btc_5oRkJafLCowRUCy04K', '{"stopped":true,"submission":"be8d37a2-b814-44c4-89fe-2cc8b2e949c8"}', '2026-12-24 19:51:13.380833+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('binder', 'gather', 'a3', '1C0uoqXfTBqS7zw1SNDUQer', '{"stopped":true,"submission":"a68ed57a-4269-48a9-9b29-cf1fac946be3"}', '2026-12-24 19:51:13.399263+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('binder', 'gather', 'b1', '1AgGLNGBUzAgbUpQmhK-E9W', '{"stopped":true,"submission":"9a5bc949-63da-4c32-b320-a00baf94781b"}', '2026-12-24 19:51:13.414511+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('binder', 'gather.completed', '9a5ed343-4899-4a53-8f8b-aa42aadc4e8e', '1XZhmjFl8guWjqv2E4vS-Wa', '{}', '2026-12-24 19:51:13.417463+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('binder', 'gather', 'b2', '1qCHTnV_lAeRb4TtVtcUy2j', '{"stopped":true,"submission":"90f900f1-1a10-4278-9b76-604dcfd8d5c3"}', '2026-12-24 19:51:13.426614+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('orders', 'aggregate#body', 'billed-1', '', '{"stopped":true}', '2026-12-24 19:51:13.482536+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('orders', 'aggregate#body', 'billed-2', '', '{"stopped":true}', '2026-12-24 19:51:13.482536+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('orders', 'aggregate#body', 'billed-3', '', '{"stopped":true}', '2026-12-24 19:51:13.482536+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('orders', 'aggregate#body', 'open-1', '', '{"stopped":true}', '2026-12-24 19:51:13.482536+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('orders', 'aggregate#body', 'open-2', '', '{"stopped":true}', '2026-12-24 19:51:13.482536+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('orders', 'aggregate.completed', 'b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c', '1loHZuSyhenQWRkWl4HQWZ-', '{}', '2026-12-24 19:51:13.497408+00');
INSERT INTO vetro.inbox (flow, stage, id, fingerprint, result, created_at) VALUES ('ledger', 'book', 'first', '14l1-kfpvnv4oI4V99It0RZ', '{}', '2026-12-24 19:51:13.515301+00');
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'aggregate', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'enrich', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'operate', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'route', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'transform', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'validate', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('binder', 'gather', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('ledger', 'book', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('ledger', 'stamp', NULL);
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('binder', 'gather.completed', '2026-12-24 19:51:13.415748+00');
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('orders', 'aggregate.completed', '2026-12-24 19:51:13.496164+00');
INSERT INTO vetro.inbox_stages (flow, stage, used_since) VALUES ('mailer', 'post', NULL);
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('vetro', 1, 'delivery', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('vetro', 2, 'queues', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('vetro', 3, 'ordering', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('vetro', 4, 'console', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('vetro', 5, 'isolation', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('flow orders', 1, 'catalogue and orders', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('flow orders', 2, 'invoices', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('aggregator vetro.groups', 1, 'groups', false, '2026-12-24 19:51:13.199595+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('flow binder', 1, 'bound', false, '2026-12-24 19:51:13.199864+00');
INSERT INTO vetro.migrations (owner, version, name, breaking, applied_at) VALUES ('flow ledger', 1, 'entries', false, '2026-12-24 19:51:13.201794+00');
INSERT INTO vetro.outbox (id, flow, stage, free_at, is_retry, count, parcels, queue) OVERRIDING SYSTEM VALUE VALUES (13, 'ledger', 'book', '2026-12-24 19:51:13.867104+00', true, 1, '\x6f7574626f782f311d5b5b226c65646765722e73746167652e626f6f6b225d5d1d5b302c2261222c22225d1d737475636b1f611f3147645463495646366271556f376b33465452557247461f311f313739383134313837333438301f311f7b2273657175656e6365223a327d1f747b226964223a22737475636b222c226163636f756e74223a2261227d1f656e7472791f3d1f7374616d701f7e5b7b226174223a312c22626967223a327d2c5b2244617465222c22313937302d30312d30315430303a30303a30302e3030355a225d2c5b22426967496e74222c2231313830353931363230373137343131333033343234225d5d', 'ledger.stage.book');
INSERT INTO vetro.outbox (id, flow, stage, free_at, is_retry, count, parcels, queue) OVERRIDING SYSTEM VALUE VALUES (16, 'orders', 'operate', '2026-12-24 19:51:13.700988+00', false, 1, '\x6f7574626f782f311d5b5b226f72646572732e7072696f72697479222c7b2268656164657273223a7b22636f6e74656e742d74797065223a226170706c69636174696f6e2f6a736f6e227d2c22736f75726365223a222f766574726f2f6f7264657273222c2274797065223a226f72646572732e7072696f72697479227d5d5d1d5b302c22766970222c22756e73656e74225d1d747b226964223a22756e73656e74222c22637573746f6d65724964223a22766970222c22737461747573223a2250454e44494e47222c22726f757465223a225052494f52495459222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233332e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3633375a227d', 'orders.priority');
INSERT INTO vetro.outbox (id, flow, stage, free_at, is_retry, count, parcels, queue) OVERRIDING SYSTEM VALUE VALUES (17, 'orders', 'operate', '2026-12-24 19:51:13.700988+00', false, 1, '\x6f7574626f782f311d5b5b226f72646572732e73746167652e616767726567617465225d5d1d5b302c22766970222c22225d1d756e73656e741f7669701f31726c4e584438654268445959662d70377377736b69591f311f313739383134313837333630311f301f7b7d1f747b226f726465724964223a22756e73656e74222c22637573746f6d65724964223a22766970222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c227175616e74697479223a327d5d7d1f6f726465721f7b226964223a22756e73656e74222c22637573746f6d65724964223a22766970222c22737461747573223a2250454e44494e47222c22726f757465223a225052494f52495459222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233332e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3633375a227d', 'orders.stage.aggregate');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('08f14b58-085b-4d45-82fd-38c492be8888', '{"status":"created","id":"a1"}', '2026-12-24 19:51:13.374378+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('be8d37a2-b814-44c4-89fe-2cc8b2e949c8', '{"status":"created","id":"a2"}', '2026-12-24 19:51:13.394858+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('a68ed57a-4269-48a9-9b29-cf1fac946be3', '{"status":"created","id":"a3"}', '2026-12-24 19:51:13.407156+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('9a5bc949-63da-4c32-b320-a00baf94781b', '{"status":"created","id":"b1"}', '2026-12-24 19:51:13.422461+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('90f900f1-1a10-4278-9b76-604dcfd8d5c3', '{"status":"created","id":"b2"}', '2026-12-24 19:51:13.429843+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('41be39fb-12ac-4bdd-9a03-9e210ba57757', '{"status":"rejected","id":"rejected","stage":"enrich","code":"unknown_customer","reason":"Customer not found: late","fields":[]}', '2026-12-24 19:51:13.459289+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('390161d8-980c-4555-9da8-db9b400c61d8', '{"status":"created","id":"billed-3","reply":{"body":"t{\"id\":\"billed-3\",\"customerId\":\"vip\",\"status\":\"PENDING\",\"route\":\"PRIORITY\",\"items\":[{\"productId\":\"lamp\",\"productName\":\"Lámpa\",\"quantity\":2,\"unitPrice\":\"19.99\"}],\"subtotal\":\"39.98\",\"total\":\"33.98\",\"warnings\":[],\"createdAt\":\"2026-12-24T19:51:13.467Z\"}","contentType":"application/json"}}', '2026-12-24 19:51:13.47076+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('a7f98542-9e72-4154-becc-27aff815f4ac', '{"status":"created","id":"open-1","reply":{"body":"t{\"id\":\"open-1\",\"customerId\":\"plain\",\"status\":\"PENDING\",\"route\":\"STANDARD\",\"items\":[{\"productId\":\"lamp\",\"productName\":\"Lámpa\",\"quantity\":2,\"unitPrice\":\"19.99\"}],\"subtotal\":\"39.98\",\"total\":\"39.98\",\"warnings\":[],\"createdAt\":\"2026-12-24T19:51:13.467Z\"}","contentType":"application/json"}}', '2026-12-24 19:51:13.47076+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('c2915320-a697-4ee2-998f-2347cd5fbd4b', '{"status":"created","id":"open-2","reply":{"body":"t{\"id\":\"open-2\",\"customerId\":\"plain\",\"status\":\"PENDING\",\"route\":\"STANDARD\",\"items\":[{\"productId\":\"lamp\",\"productName\":\"Lámpa\",\"quantity\":2,\"unitPrice\":\"19.99\"}],\"subtotal\":\"39.98\",\"total\":\"39.98\",\"warnings\":[],\"createdAt\":\"2026-12-24T19:51:13.467Z\"}","contentType":"application/json"}}', '2026-12-24 19:51:13.47076+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('e5326312-3073-4b25-ad00-d98a7ab82352', '{"status":"created","id":"billed-2","reply":{"body":"t{\"id\":\"billed-2\",\"customerId\":\"vip\",\"status\":\"PENDING\",\"route\":\"PRIORITY\",\"items\":[{\"productId\":\"lamp\",\"productName\":\"Lámpa\",\"quantity\":2,\"unitPrice\":\"19.99\"}],\"subtotal\":\"39.98\",\"total\":\"33.98\",\"warnings\":[],\"createdAt\":\"2026-12-24T19:51:13.467Z\"}","contentType":"application/json"}}', '2026-12-24 19:51:13.47076+00');
INSERT INTO vetro.outcomes (submission, outcome, created_at) VALUES ('f90053fd-92da-4f15-bb6f-bd9223279ebe', '{"status":"created","id":"billed-1","reply":{"body":"t{\"id\":\"billed-1\",\"customerId\":\"vip\",\"status\":\"PENDING\",\"route\":\"PRIORITY\",\"items\":[{\"productId\":\"lamp\",\"productName\":\"Lámpa\",\"quantity\":2,\"unitPrice\":\"19.99\"}],\"subtotal\":\"39.98\",\"total\":\"33.98\",\"warnings\":[],\"createdAt\":\"2026-12-24T19:51:13.466Z\"}","contentType":"application/json"}}', '2026-12-24 19:51:13.47076+00');
INSERT INTO vetro.parked (flow, stage, key, sequence, envelope, parked_at) VALUES ('ledger', 'book', 'a', 3, '\x7061726b65641f611f316d6576783233647038537a354654314f6346713055771f311f313739383134313837333438301f301f7b2273657175656e6365223a337d1f747b226964223a227061726b6564222c226163636f756e74223a2261227d1f656e7472791f3d1f7374616d701f7e5b7b226174223a312c22626967223a327d2c5b2244617465222c22313937302d30312d30315430303a30303a30302e3030355a225d2c5b22426967496e74222c2231313830353931363230373137343131333033343234225d5d', '2026-12-24 19:51:13.533614+00');
INSERT INTO vetro.passages (seq, flow, troubled, id, stage, ending, attempt, entered_at, taken_at, done_at, code, reason, trace_id) OVERRIDING SYSTEM VALUE VALUES (1, 'orders', false, 'billed-1', 'route', 'passed', 1, '2026-12-24 19:51:13.71261+00', '2026-12-24 19:51:13.71261+00', '2026-12-24 19:51:13.71261+00', NULL, NULL, NULL);
INSERT INTO vetro.pauses (flow, stage, reason, paused_at) VALUES ('orders', 'route', 'for the night', '2026-12-24 19:51:13.704125+00');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (14, '2026-12-24 19:51:13.4729+00', NULL, 1, 0, 'orders.priority', NULL, '{"key":"vip","id":"billed-1","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"billed-1","source":"/vetro/orders","type":"orders.priority"}}', '\x7b226964223a2262696c6c65642d31222c22637573746f6d65724964223a22766970222c22737461747573223a2250454e44494e47222c22726f757465223a225052494f52495459222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233332e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3436365a227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (15, '2026-12-24 19:51:13.4729+00', NULL, 1, 0, 'orders.priority', NULL, '{"key":"vip","id":"billed-2","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"billed-2","source":"/vetro/orders","type":"orders.priority"}}', '\x7b226964223a2262696c6c65642d32222c22637573746f6d65724964223a22766970222c22737461747573223a2250454e44494e47222c22726f757465223a225052494f52495459222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233332e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3436375a227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (16, '2026-12-24 19:51:13.4729+00', NULL, 1, 0, 'orders.priority', NULL, '{"key":"vip","id":"billed-3","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"billed-3","source":"/vetro/orders","type":"orders.priority"}}', '\x7b226964223a2262696c6c65642d33222c22637573746f6d65724964223a22766970222c22737461747573223a2250454e44494e47222c22726f757465223a225052494f52495459222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233332e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3436375a227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (26, '2026-12-24 19:51:13.501199+00', NULL, 1, 0, 'ledger.dead', NULL, '{"key":"b","id":"doomed","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"doomed","source":"/vetro/ledger","type":"ledger.dead"}}', '\x7b226964223a22646f6f6d6564222c227374616765223a227374616d70222c22636f6465223a226661756c74222c22726561736f6e223a2262726f6b656e222c22617474656d707473223a317d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (28, '2026-12-24 19:51:13.5023+00', NULL, 1, 0, 'orders.invoices', NULL, '{"key":"vip","id":"b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"b7c5b9cc-2b6b-45bc-a9dd-a28965fa2f9c","source":"/vetro/orders","type":"orders.invoices"}}', '\x7b226964223a2262376335623963632d326236622d343562632d613964642d613238393635666132663963222c22637573746f6d65724964223a22766970222c226f72646572496473223a5b2262696c6c65642d31222c2262696c6c65642d32222c2262696c6c65642d33225d2c22746f74616c223a223130312e3934222c22636f6d706c657465644279223a2273697a65227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (17, '2026-12-24 19:51:13.4729+00', NULL, 1, 0, 'orders.standard', NULL, '{"key":"plain","id":"open-1","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"open-1","source":"/vetro/orders","type":"orders.standard"}}', '\x7b226964223a226f70656e2d31222c22637573746f6d65724964223a22706c61696e222c22737461747573223a2250454e44494e47222c22726f757465223a225354414e44415244222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233392e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3436375a227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (18, '2026-12-24 19:51:13.4729+00', NULL, 1, 0, 'orders.standard', NULL, '{"key":"plain","id":"open-2","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"open-2","source":"/vetro/orders","type":"orders.standard"}}', '\x7b226964223a226f70656e2d32222c22637573746f6d65724964223a22706c61696e222c22737461747573223a2250454e44494e47222c22726f757465223a225354414e44415244222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c22737562746f74616c223a2233392e3938222c22746f74616c223a2233392e3938222c227761726e696e6773223a5b5d2c22637265617465644174223a22323032362d31322d32345431393a35313a31332e3436375a227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (35, '2026-12-24 19:51:13.567983+00', NULL, 1, 0, 'mailer.dead', NULL, '{"key":"refused","id":"refused","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"refused","source":"/vetro/mailer","type":"mailer.dead"}}', '\x7b226964223a2272656675736564222c227374616765223a22706f7374222c22636f6465223a2272656675736564222c22726561736f6e223a225468652062726f6b6572207265667573656420746865206d65737361676520666f72206d61696c65722e73656e743a20697420686173206e6f207374616d70222c22617474656d707473223a317d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (33, '2026-12-24 19:51:13.55556+00', NULL, 1, 1, 'mailer.incoming', NULL, '{"key":"finished","headers":{"content-type":"application/json","vetro-message-id":"\"c35e19ea-3fdb-4f11-94ba-0d635e333eb1\""}}', '\x7b226964223a2266696e6973686564227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (40, '2026-12-24 19:51:13.682699+00', NULL, 1, 0, 'orders.stage.operate', NULL, '{"key":"plain"}', '\x766574726f2f311e7061636b65641f706c61696e1f3172394678535f4a596e4c4d396c7571624c44795130431f311f313739383134313837333636381f301f7b7d1f747b226f726465724964223a227061636b6564222c22637573746f6d65724964223a22706c61696e222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c227175616e74697479223a337d5d7d1f726571756573741f3d1f637573746f6d65721f7b226964223a22706c61696e222c226e616d65223a22506174222c2274696572223a225354414e44415244227d1f70726963696e671f7b226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a332c22756e69745072696365223a2231392e3939227d5d2c227761726e696e6773223a5b5d7d1f737562746f74616c1f2235392e3937221f746f74616c1f2235392e3937221f726f7574651f225354414e4441524422');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (13, '2026-12-24 19:51:13.461567+00', NULL, 1, 0, 'orders.rejected', NULL, '{"key":"late","id":"rejected","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"rejected","source":"/vetro/orders","type":"orders.rejected"}}', '\x7b226964223a2272656a6563746564222c227374616765223a22656e72696368222c22636f6465223a22756e6b6e6f776e5f637573746f6d6572222c22726561736f6e223a22437573746f6d6572206e6f7420666f756e643a206c617465222c22617474656d707473223a317d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (31, '2026-12-24 19:51:13.52512+00', NULL, 1, 0, 'ledger.booked', NULL, '{"key":"a","id":"first","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"first","source":"/vetro/ledger","type":"ledger.booked"}}', '\x7b226964223a226669727374222c226163636f756e74223a2261227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (34, '2026-12-24 19:51:13.561863+00', NULL, 1, 0, 'mailer.sent', NULL, '{"key":"finished","id":"finished","headers":{"content-type":"application/json"},"event":{"specversion":"1.0","id":"finished","source":"/vetro/mailer","type":"mailer.sent"}}', '\x7b226964223a2266696e6973686564227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (36, '2026-12-24 19:51:13.589955+00', NULL, 1, 0, 'mailer.incoming', NULL, '{}', '\x7b226964223a22737475636b227d');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (38, '2026-12-24 19:51:13.614625+00', NULL, 1, 1, 'orders.stage.operate', NULL, '{"key":"vip"}', '\x766574726f2f311e756e73656e741f7669701f31726c4e584438654268445959662d70377377736b69591f311f313739383134313837333630311f301f7b7d1f747b226f726465724964223a22756e73656e74222c22637573746f6d65724964223a22766970222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c227175616e74697479223a327d5d7d1f726571756573741f3d1f637573746f6d65721f7b226964223a22766970222c226e616d65223a225a6fc3ab222c2274696572223a22564950227d1f70726963696e671f7b226974656d73223a5b7b2270726f647563744964223a226c616d70222c2270726f647563744e616d65223a224cc3a16d7061222c227175616e74697479223a322c22756e69745072696365223a2231392e3939227d5d2c227761726e696e6773223a5b5d7d1f737562746f74616c1f2233392e3938221f746f74616c1f2233332e3938221f726f7574651f225052494f5249545922');
INSERT INTO vetro.queue_messages (id, queued_at, leased_until, envelopes, deliveries, queue, holder, properties, body) OVERRIDING SYSTEM VALUE VALUES (41, '2026-12-24 19:51:13.702813+00', NULL, 1, 0, 'orders.incoming', NULL, '{"key":"vip","headers":{"content-type":"application/json","vetro-message-id":"\"a675b955-6b63-4af5-9068-126b2ab206b3\""}}', '\x7b226f726465724964223a22696e636f6d696e67222c22637573746f6d65724964223a22766970222c226974656d73223a5b7b2270726f647563744964223a226c616d70222c227175616e74697479223a327d5d7d');
INSERT INTO vetro.queue_seats (queue, holder, leased_until) VALUES ('ledger.incoming', 'gone', '2026-12-24 19:51:13.711218+00');
INSERT INTO vetro.readings (flow, at, stage, finished, total_ms, backlog) VALUES ('orders', '2026-12-24 19:51:13.711764+00', 'route', 6, 12, 0);
INSERT INTO vetro.receipts (flow, stage, key, remainder, created_at) VALUES ('mailer', 'post', 'ErnnW9PTwWBvlE0pMAexMS', '\x', '2126-12-24 19:51:13.56052+00');
INSERT INTO vetro.sequences (flow, stage, key, issued, issued_at) VALUES ('ledger', 'stamp', 'a', 3, '2026-12-24 19:51:13.482241+00');
INSERT INTO vetro.sequences (flow, stage, key, issued, issued_at) VALUES ('ledger', 'stamp', 'b', 1, '2026-12-24 19:51:13.482241+00');
INSERT INTO vetro.sequences (flow, stage, key, issued, issued_at) VALUES ('ledger', 'book', 'a', 3, '2026-12-24 19:51:13.520786+00');
INSERT INTO vetro.stages (flow, stage) VALUES ('orders', 'route');
INSERT INTO vetro.suspects (flow, stage, key, sightings, runs_alone, seen_at) VALUES ('orders', 'operate', 'a suspect', 1, 0, '2026-12-24 19:51:13.707391+00');
INSERT INTO vetro.turns (flow, stage, key, next, outbox_id) VALUES ('ledger', 'stamp', 'b', 2, 8);
INSERT INTO vetro.turns (flow, stage, key, next, outbox_id) VALUES ('ledger', 'stamp', 'a', 4, 8);
INSERT INTO vetro.turns (flow, stage, key, next, outbox_id) VALUES ('ledger', 'book', 'a', 2, 11);
INSERT INTO vetro.workers (flow, stage, id, report, seen_at) VALUES ('orders', 'route', 'gone', '{"pid": 1, "host": "worker-1", "holding": 0, "flowVersion": "1"}', '2026-12-24 19:51:13.70993+00');
SELECT pg_catalog.setval('public.entries_place_seq', 1, true);
SELECT pg_catalog.setval('vetro.actions_ref_seq', 1, true);
SELECT pg_catalog.setval('vetro.failures_ref_seq', 3, true);
SELECT pg_catalog.setval('vetro.outbox_id_seq', 17, true);
SELECT pg_catalog.setval('vetro.passages_seq_seq', 1, true);
SELECT pg_catalog.setval('vetro.queue_messages_id_seq', 41, true);
ALTER TABLE ONLY public.customers
    ADD CONSTRAINT customers_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.invoice_lines
    ADD CONSTRAINT invoice_lines_pkey PRIMARY KEY (order_id);
ALTER TABLE ONLY public.invoices
    ADD CONSTRAINT invoices_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.orders
    ADD CONSTRAINT orders_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.products
    ADD CONSTRAINT products_pkey PRIMARY KEY (id);
ALTER TABLE ONLY vetro.actions
    ADD CONSTRAINT actions_flow_key_key UNIQUE (flow, key);
ALTER TABLE ONLY vetro.actions
    ADD CONSTRAINT actions_pkey PRIMARY KEY (ref);
ALTER TABLE ONLY vetro.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (key);
ALTER TABLE ONLY vetro.dead_letter_requests
    ADD CONSTRAINT dead_letter_requests_pkey PRIMARY KEY (flow, stage, id);
ALTER TABLE ONLY vetro.failures
    ADD CONSTRAINT failures_flow_id_stage_fingerprint_key UNIQUE (flow, id, stage, fingerprint);
ALTER TABLE ONLY vetro.failures
    ADD CONSTRAINT failures_pkey PRIMARY KEY (ref);
ALTER TABLE ONLY vetro.groups_chunks
    ADD CONSTRAINT groups_chunks_pkey PRIMARY KEY (generation, "position");
ALTER TABLE ONLY vetro.groups_closed
    ADD CONSTRAINT groups_closed_pkey PRIMARY KEY (flow, stage, key);
ALTER TABLE ONLY vetro.groups_counts
    ADD CONSTRAINT groups_counts_pkey PRIMARY KEY (flow, stage, shard, event);
ALTER TABLE ONLY vetro.groups
    ADD CONSTRAINT groups_pkey PRIMARY KEY (flow, stage, key);
ALTER TABLE ONLY vetro.groups_shared
    ADD CONSTRAINT groups_shared_pkey PRIMARY KEY (flow, stage);
ALTER TABLE ONLY vetro.inbox
    ADD CONSTRAINT inbox_pkey PRIMARY KEY (flow, stage, id);
ALTER TABLE ONLY vetro.inbox_stages
    ADD CONSTRAINT inbox_stages_pkey PRIMARY KEY (flow, stage);
ALTER TABLE ONLY vetro.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (owner, version);
ALTER TABLE ONLY vetro.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (id);
ALTER TABLE ONLY vetro.outcomes
    ADD CONSTRAINT outcomes_pkey PRIMARY KEY (submission);
ALTER TABLE ONLY vetro.parked
    ADD CONSTRAINT parked_pkey PRIMARY KEY (flow, stage, key, sequence);
ALTER TABLE ONLY vetro.passages
    ADD CONSTRAINT passages_pkey PRIMARY KEY (flow, troubled, seq);
ALTER TABLE ONLY vetro.pauses
    ADD CONSTRAINT pauses_pkey PRIMARY KEY (flow, stage);
ALTER TABLE ONLY vetro.queue_messages
    ADD CONSTRAINT queue_messages_pkey PRIMARY KEY (queue, id);
ALTER TABLE ONLY vetro.queue_seats
    ADD CONSTRAINT queue_seats_pkey PRIMARY KEY (queue);
ALTER TABLE ONLY vetro.readings
    ADD CONSTRAINT readings_pkey PRIMARY KEY (flow, at, stage);
ALTER TABLE ONLY vetro.receipts
    ADD CONSTRAINT receipts_pkey PRIMARY KEY (flow, stage, key);
ALTER TABLE ONLY vetro.sequences
    ADD CONSTRAINT sequences_pkey PRIMARY KEY (flow, stage, key);
ALTER TABLE ONLY vetro.stages
    ADD CONSTRAINT stages_pkey PRIMARY KEY (flow, stage);
ALTER TABLE ONLY vetro.suspects
    ADD CONSTRAINT suspects_pkey PRIMARY KEY (flow, stage, key);
ALTER TABLE ONLY vetro.turns
    ADD CONSTRAINT turns_pkey PRIMARY KEY (flow, stage, key);
ALTER TABLE ONLY vetro.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (flow, stage, id);
CREATE INDEX actions_flow_idx ON vetro.actions USING btree (flow) WHERE (state = 'running'::text);
CREATE INDEX actions_flow_ref_idx ON vetro.actions USING btree (flow, ref);
CREATE INDEX claims_expires_at_idx ON vetro.claims USING btree (expires_at);
CREATE INDEX failures_changed_at_idx ON vetro.failures USING btree (changed_at) WHERE (status <> 'open'::text);
CREATE INDEX failures_flow_ref_idx ON vetro.failures USING btree (flow, ref) WHERE (status = 'open'::text);
CREATE INDEX groups_closed_flow_stage_ordinal_idx ON vetro.groups_closed USING btree (flow, stage, ordinal);
CREATE INDEX groups_flow_stage_due_at_idx ON vetro.groups USING btree (flow, stage, due_at) WHERE (due_at IS NOT NULL);
CREATE INDEX inbox_created_at_idx ON vetro.inbox USING btree (created_at);
CREATE INDEX outbox_flow_free_at_idx ON vetro.outbox USING btree (flow, free_at);
CREATE INDEX outcomes_created_at_idx ON vetro.outcomes USING btree (created_at);
CREATE INDEX passages_done_at_idx ON vetro.passages USING btree (done_at);
CREATE INDEX passages_flow_id_idx ON vetro.passages USING btree (flow, id);
