/** A place in a message, such as `body.items[0].name` or `header.content-type`. */
export interface Path {
  readonly root: 'body' | 'header';
  readonly steps: readonly string[];
}

/** What paths are read from. */
export interface PathScope {
  readonly body?: unknown;
  readonly headers?: Readonly<Record<string, string | undefined>> | ReadonlyMap<string, string>;
}

/** Undefined for anything but a path: there are no calls and no operators. */
export function parsePath(text: string): Path | undefined {
  const [, root, rest = ''] = /^(body|headers?)(.*)$/s.exec(text.trim()) ?? [];
  if (!root) return undefined;
  const step = /\.([\p{L}\p{N}_$-]+)|\[(\d+)\]|\['([^']*)'\]|\["([^"]*)"\]/uy;
  const steps: string[] = [];
  while (step.lastIndex < rest.length) {
    const found = step.exec(rest);
    if (!found) return undefined;
    steps.push(found[1] ?? found[2] ?? found[3] ?? found[4] ?? '');
  }
  if (root === 'body') return { root, steps };
  // Headers are flat, so a dot is part of the name.
  return steps.length > 0 ? { root: 'header', steps: [steps.join('.')] } : undefined;
}

/** The value at a path, or undefined. Only own properties are followed, so no prototype can be reached. */
export function readPath(path: Path, scope: PathScope): unknown {
  let value: unknown = path.root === 'body' ? scope.body : scope.headers;
  for (const step of path.steps) {
    if (value instanceof Map) value = value.get(step);
    else if (typeof value === 'object' && value !== null && Object.hasOwn(value, step))
      value = Reflect.get(value, step);
    else return undefined;
  }
  return value;
}
