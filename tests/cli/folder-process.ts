import { silentLog } from '@vetro/core';
import { openDataFolder } from '@vetro/store';

// A process for the data folder's tests to kill.
const [folder = '', job] = process.argv.slice(2);
const database = await openDataFolder(folder, { role: job === 'hang' ? 'command' : 'worker', log: silentLog });
if (job === 'hang') {
  const connection = await database.connect();
  await connection.script("begin; insert into notes values ('uncommitted')");
  console.log('inside');
  setInterval(() => {}, 1000);
} else {
  await database.query('create table if not exists counts (n serial)');
  for (;;) {
    const { rows } = await database.query('insert into counts default values returning n');
    console.log(rows[0]?.n);
  }
}
