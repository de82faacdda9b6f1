import type { Sql } from '@vetro/core';

/** One group's reading of one RabbitMQ stream. */
export interface StreamKey {
  /** Empty for the deployment's own broker. */
  readonly broker: string;
  readonly stream: string;
  readonly group: string;
}

export interface StreamProgress {
  /** Rises when the stream is created again, as its offsets then name other messages. */
  readonly generation: number;
  /** Every message below this offset is acknowledged. Null until the reader has chosen where to start. */
  readonly nextOffset: number | null;
  /** No consumer has started on a message at or above this offset. */
  readonly startedBelow: number;
  /** A message that the stream held. Finding another in its place shows that the stream was created again. */
  readonly landmark: { readonly offset: number; readonly digest: string } | null;
}

export interface StreamClaim {
  readonly holder: string;
  readonly leaseMs: number;
  /** A holder whose name does not start with this is known to be dead. The empty prefix matches every holder. */
  readonly livePrefix: string;
  /** The caller's own last holder, which may have failed to release the lease. */
  readonly formerHolder: string | undefined;
}

const ROW = 'broker = $1 and stream = $2 and reader_group = $3';
const PROGRESS = `generation, next_offset::float8 as "nextOffset", started_below::float8 as "startedBelow",
  case when landmark_offset is not null
    then json_build_object('offset', landmark_offset, 'digest', landmark_digest) end as landmark`;

const valuesOf = ({ broker, stream, group }: StreamKey): string[] => [broker, stream, group];

export async function readStreamProgress(sql: Sql, key: StreamKey): Promise<StreamProgress | undefined> {
  const text = `select ${PROGRESS} from vetro.stream_offsets where ${ROW}`;
  return (await sql.query<StreamProgress>(text, valuesOf(key))).rows[0];
}

/** Takes the lease and returns the stored progress. Returns undefined while another holder has the lease. */
export async function claimStream(sql: Sql, key: StreamKey, claim: StreamClaim): Promise<StreamProgress | undefined> {
  const { rows } = await sql.query<StreamProgress>(
    `insert into vetro.stream_offsets as stored (broker, stream, reader_group, holder, leased_until)
     values ($1, $2, $3, $4, vetro.now() + $5::int * interval '1 ms')
     on conflict (broker, stream, reader_group) do update set holder = excluded.holder, leased_until = excluded.leased_until
     where stored.holder is null or stored.leased_until <= vetro.now()
       or not starts_with(stored.holder, $6) or stored.holder = $7
     returning ${PROGRESS}`,
    [...valuesOf(key), claim.holder, claim.leaseMs, claim.livePrefix, claim.formerHolder ?? null],
  );
  return rows[0];
}

/** Stores the progress and renews the lease, or releases it if `leaseMs` is 0. Returns false if the lease was lost. */
export async function saveStreamProgress(
  sql: Sql,
  key: StreamKey,
  { holder, leaseMs }: Pick<StreamClaim, 'holder' | 'leaseMs'>,
  { generation, nextOffset, startedBelow, landmark }: StreamProgress,
): Promise<boolean> {
  const { rowCount } = await sql.query(
    `update vetro.stream_offsets
     set holder = case when $5::int > 0 then holder end, leased_until = vetro.now() + $5::int * interval '1 ms',
       generation = $6, next_offset = $7, started_below = $8, landmark_offset = $9, landmark_digest = $10
     where ${ROW} and holder = $4`,
    [
      ...valuesOf(key),
      holder,
      leaseMs,
      generation,
      nextOffset,
      startedBelow,
      landmark?.offset ?? null,
      landmark?.digest ?? null,
    ],
  );
  return rowCount === 1;
}
