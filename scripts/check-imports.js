import { readFileSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import { cyclesIn, importProblem, workspaceNamed } from './import-rules.js';
import { filesIn, manifestOf, ROOT, workspaces } from './project.js';

const STATIC = /^(?:import|export) (type )?(?:[\w\s{},*$]+ from )?'([^']+)'/gm;
const DYNAMIC = /^(?!\s*(?:\*|\/[/*])).*\bimport\(()'([^']+)'\)/gm;
const NOT_SHIPPED = /(\.test|\.test-support|\.d|conformance)\.ts$|(^|\/)(node_modules|assets)\//;

/** @type {string[]} */
const problems = [];
/** @type {Map<string, string[]>} Only imports that run as a module loads: a cycle of types or lazy ones is harmless. */
const loads = new Map();

for (const home of [...workspaces().filter((folder) => !folder.startsWith('tests/')), 'examples']) {
  const declared = home === 'examples' ? undefined : (manifestOf(home).dependencies ?? {});
  for (const name of filesIn(join(ROOT, home)).filter((one) => /\.tsx?$/.test(one) && !NOT_SHIPPED.test(one))) {
    const file = `${home}/${name}`;
    const text = readFileSync(join(ROOT, file), 'utf8');
    const statics = [...text.matchAll(STATIC)];
    for (const [, , specifier = ''] of [...statics, ...text.matchAll(DYNAMIC)]) {
      const target = workspaceNamed(specifier)?.replace(/^vetro$/, 'api');
      // Turbo knows when a cached check is stale only by what the manifests declare.
      const isUndeclared = target && declared && target !== basename(home) && !(`@vetro/${target}` in declared);
      const problem =
        importProblem(home, file, specifier) ?? (isUndeclared && `add @vetro/${target} to ${home}/package.json`);
      if (problem) problems.push(`${file} imports '${specifier}': ${problem}`);
    }
    const siblings = statics.flatMap(([, isType, specifier = '']) =>
      !isType && specifier.startsWith('.') ? specifier : [],
    );
    loads.set(
      file,
      siblings.map((specifier) => posix.join(posix.dirname(file), specifier.replace(/\.js$/, '.ts'))),
    );
  }
}

problems.push(...cyclesIn(loads).map((cycle) => `A cycle: ${cycle.join(' -> ')}`));
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
