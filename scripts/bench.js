import { register } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { installAndBuild } from './install.js';
import { filesIn, ROOT } from './project.js';

// Usage: npm run bench -- [NAME] [its arguments]. The race, unless NAME is a folder of bench/.
const names = filesIn(join(ROOT, 'bench')).flatMap((file) => /^([^/]+)\/main\.ts$/.exec(file)?.[1] ?? []);
const [name = 'race'] = names.includes(process.argv[2] ?? '') ? process.argv.splice(2, 1) : [];

await installAndBuild();

process.argv[1] = join(ROOT, 'bench', name, 'main.ts');
process.setSourceMapsEnabled(true);
register('./typescript-hooks.js', import.meta.url);
await import(pathToFileURL(process.argv[1]).href);
