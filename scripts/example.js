import { register } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { installAndBuild } from './install.js';
import { filesIn, ROOT } from './project.js';

const names = filesIn(join(ROOT, 'examples')).flatMap((file) => /^([^/]+)\/main\.ts$/.exec(file)?.[1] ?? []);
const name = process.argv[2] ?? '';
if (!names.includes(name)) {
  if (name) console.error(`There is no example named ${JSON.stringify(name)}.`);
  console.error(`Usage: npm run example -- NAME\n\n${names.map((one) => `  ${one}`).join('\n')}`);
  process.exit(2);
}

await installAndBuild();

const main = join(ROOT, 'examples', name, 'main.ts');
process.argv.splice(1, 2, main);
process.setSourceMapsEnabled(true);
register('./typescript-hooks.js', import.meta.url);
await import(pathToFileURL(main).href);
