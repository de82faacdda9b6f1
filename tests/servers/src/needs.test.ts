import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { needsOf } from './needs.js';
import { makeFolder } from './private-server.js';

// In two parts, or this file would itself ask for the servers below.
const IMPORT = `import * from '@vetro/${'test-servers'}';`;

it.each([
  ["expect(system).toBe('kafka')", [], []],
  ["describeWith('redis', 'kafka', suite)", ['redis'], []],
  ["describeWith(\n  ['rabbitmq', 'postgres'], title, suite)", ['postgres', 'rabbitmq'], []],
  ["for (const broker of ['kafka']) describeWith(['redis', broker], title, suite)", ['redis', 'kafka'], []],
  ["describeWithProgram('kcat', title, () => createDatabase())", ['postgres'], ['kcat']],
])('finds what an imported file asks for: %s', async (code, servers, programs) => {
  const folder = await makeFolder('needs');
  onTestFinished(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, 'suite.ts'), `${IMPORT}\n${code}`);
  await writeFile(join(folder, 'a.test.ts'), "import { suite } from './suite.js';");
  expect(needsOf([join(folder, 'a.test.ts')])).toEqual({ servers, programs });
});
