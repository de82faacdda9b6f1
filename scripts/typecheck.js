import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project.js';
import { turbo } from './turbo.js';

// Workspaces export source, so a check of each would go through the shared ones again and again. One covers them all.
// The console's page is apart, as it has a browser's types and not Node's.
const page = existsSync(join(ROOT, 'services/console/web/tsconfig.json')) ? ['//#typecheck:page'] : [];
process.exitCode = turbo(['//#typecheck:root', ...page, '--continue']) ? 0 : 1;
