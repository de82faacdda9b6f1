import { runTool } from './project.js';

// Workspaces export source, so a check of each would go through the shared ones again and again. One covers them all.
// The console's page is apart, as it has a browser's types and not Node's.
for (const project of ['tsconfig.root.json', 'services/console/web']) {
  if (runTool('typescript', 'tsc', ['-p', project]).status !== 0) process.exitCode = 1;
}
