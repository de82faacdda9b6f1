import { turbo } from './turbo.js';

process.exitCode = turbo(['typecheck', 'typecheck:root', '--continue', '--concurrency=100%']) ? 0 : 1;
