/**
 * A condition for the rows of flow `$1` and stage `$2` whose `column` is among `$3`, by one index probe each. Given
 * `= any($3)`, Postgres scans all of the stage's rows until it has analysed them, which is just when they pile up.
 * A statement that changes the rows must hold their locks already, as it would miss one that has moved.
 */
export function byKey(table: string, column: string): string {
  const probe = `select ctid from ${table} where flow = $1 and stage = $2 and ${column} = wanted`;
  return `ctid = any(array(select (${probe}) from unnest($3::text[]) as wanted))`;
}
