import { programsIn, runTypeScript } from './run-typescript.js';

// Usage: npm run bench -- [NAME] [its arguments]. The race, unless NAME is a folder of bench/.
const args = process.argv.slice(2);
const name = programsIn('bench').includes(args[0] ?? '') ? args.shift() : 'race';

await runTypeScript(`bench/${name}`, args);
