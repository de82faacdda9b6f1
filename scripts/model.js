import { register } from 'node:module';

// Usage: npm run model -- --help
// The model bundles the runtime's source itself, so it needs no build.
register('./typescript-hooks.js', import.meta.url);
await import(new URL('../tests/model/main.ts', import.meta.url).href);
