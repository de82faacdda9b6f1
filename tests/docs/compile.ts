import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, runTool } from '../../scripts/project.js';

/** A strict project that publishes declarations of its own, and knows only the built package. */
const A_USERS_PROJECT = {
  compilerOptions: {
    strict: true,
    declaration: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'NodeNext',
    target: 'ES2023',
    lib: ['ES2023'],
    types: ['node'],
  },
};

/** Compiles files, given by name, and returns each error, which starts with its file's name. */
export function compile(files: Record<string, string>): string[] {
  // Inside the package, where `vetro` resolves to its own exports, and out of git's sight.
  mkdirSync(join(ROOT, '.turbo'), { recursive: true });
  const cwd = mkdtempSync(join(ROOT, '.turbo', 'types-'));
  try {
    for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
    writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ ...A_USERS_PROJECT, files: Object.keys(files) }));
    const { status, stdout, stderr } = runTool('typescript', 'tsc', ['--pretty', 'false'], { cwd, stdio: 'pipe' });
    const errors = `${stdout}${stderr}`.split(/^(?=\S)/m).filter(Boolean);
    if (status !== 0 && errors.length === 0) throw new Error(`The compiler ended with ${status}`);
    return errors;
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** So that the compiler must be able to name the type of each constant. */
export const exportingAll = (code: string): string => code.replace(/^const /gm, 'export const ');
