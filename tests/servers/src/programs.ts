import { accessSync, constants, readdirSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const OTHER_NAMES: Readonly<Record<string, readonly string[]>> = {
  chromium: ['chromium-browser', 'google-chrome', 'google-chrome-stable'],
  kcat: ['kafkacat'],
};

/** Debian keeps Postgres off the PATH, and puts a wrapper on it that runs RabbitMQ as the system's service. */
function serverFolders(): string[] {
  const folders = ['/usr/lib/rabbitmq/bin'];
  try {
    const versions = readdirSync('/usr/lib/postgresql').sort((a, b) => Number(b) - Number(a));
    folders.push(...versions.map((version) => `/usr/lib/postgresql/${version}/bin`));
  } catch {
    // Not installed there.
  }
  return folders;
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

const foldersIn = (variable: string): string[] => process.env[variable]?.split(delimiter).filter(Boolean) ?? [];

/** The path of an installed program. PgBouncer is in /usr/sbin, which only root has on its PATH. */
export function findProgram(name: string): string | undefined {
  const folders = [...foldersIn('TEST_PROGRAMS'), ...serverFolders(), ...foldersIn('PATH'), '/usr/sbin'];
  return [name, ...(OTHER_NAMES[name] ?? [])]
    .flatMap((file) => folders.map((folder) => join(folder, file)))
    .find(isProgram);
}

/** Whether the program is in `TEST_PROGRAMS`, which asks that it be tested in place of a running server. */
export const isChosen = (name: string): boolean =>
  foldersIn('TEST_PROGRAMS').some((folder) => isProgram(join(folder, name)));

export function requireProgram(name: string): string {
  const path = findProgram(name);
  if (!path) throw new Error(`This test needs the program ${name}, which is not installed`);
  return path;
}
