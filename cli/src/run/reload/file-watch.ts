import { statSync } from 'node:fs';

const POLL_MS = 250;

function stateOf(path: string): string {
  try {
    const { ino, size, mtimeMs } = statSync(path);
    return `${ino} ${size} ${mtimeMs}`;
  } catch {
    return 'missing';
  }
}

/**
 * Tells when files have changed and then held still. It polls their paths, since change events are lost with an
 * editor's rename, a swapped symbolic link (as in a Kubernetes ConfigMap) or a folder mounted into a container.
 */
export class FileWatch {
  private states = new Map<string, string>();
  private isMoving = false;
  private timer: NodeJS.Timeout | undefined;

  /** Watches these paths from now on. One already watched keeps its state, so no change slips between two calls. */
  follow(paths: Iterable<string>): void {
    this.states = new Map([...paths].map((path) => [path, this.states.get(path) ?? stateOf(path)]));
  }

  start(onChange: () => void): void {
    this.timer = setInterval(() => {
      const before = this.states;
      this.states = new Map([...before.keys()].map((path) => [path, stateOf(path)]));
      const moved = [...before].some(([path, state]) => this.states.get(path) !== state);
      if (this.isMoving && !moved) onChange();
      this.isMoving = moved;
    }, POLL_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
