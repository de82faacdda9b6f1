import { createReadStream } from 'node:fs';
import { Rejection, readRecords, toCsv, type z } from 'vetro';
import readings, { READING } from './flow.js';

const columns = ['city', 'takenAt', 'celsius'];
const file = createReadStream(new URL('readings.csv', import.meta.url));

process.stdout.write(toCsv([], { columns }));
for await (const record of readRecords(file, { name: 'readings.csv', schema: READING.schema })) {
  try {
    if ('error' in record) throw record.error;
    // Called as a function, a flow checks its input and runs its stages here and now.
    const message = await readings(record.value as z.input<typeof READING.schema>);
    process.stdout.write(toCsv(message.get(READING), { columns, header: false }));
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    console.error(`line ${record.line}: ${error.code}: ${error.message}`);
  }
}
