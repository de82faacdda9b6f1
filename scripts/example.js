import { programsIn, runTypeScript } from './run-typescript.js';

const names = programsIn('examples');
const [name = '', ...args] = process.argv.slice(2);
if (!names.includes(name)) {
  if (name) console.error(`There is no example named ${JSON.stringify(name)}.`);
  console.error(`Usage: npm run example -- NAME\n\n${names.map((one) => `  ${one}`).join('\n')}`);
  process.exit(name ? 2 : 0);
}

await runTypeScript(`examples/${name}`, args);
