import { runTypeScript } from './run-typescript.js';

// Usage: npm run chaos -- --help
await runTypeScript('tests/chaos', process.argv.slice(2));
