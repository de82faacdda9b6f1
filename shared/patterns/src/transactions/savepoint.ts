import type { Sql } from '@vetro/core';

let made = 0;

export interface Savepoint {
  release(): Promise<void>;
  rollBack(): Promise<void>;
}

export async function savepoint(sql: Sql): Promise<Savepoint> {
  const name = `vetro_block_${++made}`;
  await sql.query(`savepoint ${name}`);
  const release = async (): Promise<void> => void (await sql.query(`release savepoint ${name}`));
  return { release, rollBack: () => sql.query(`rollback to savepoint ${name}`).then(release) };
}
