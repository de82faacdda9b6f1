import { SaxesParser } from 'saxes';
import { plainName } from '../fit/names.js';
import type { Reading } from './record.js';
import { type Element, elementOf, isLeaf } from './xml-tree.js';

export interface Layout {
  /** The names from the root down to the element whose children are the records. Empty if the root is the record. */
  readonly listPath: readonly string[];
  readonly recordName: string | undefined;
  /** The caller named the list, so elements like its records elsewhere belong to another. */
  readonly isListNamed?: boolean;
}

const DEEPEST_LIST = 5;

/** Finds which elements are the records from the start of a document. */
export function findLayout(head: string, { matchColumn, listName }: Reading): Layout {
  const root = partialTree(head);
  if (!root) return { listPath: [], recordName: undefined };
  const places = [{ element: root, path: [] as string[] }];
  for (const { element, path } of places) {
    if (path.length === DEEPEST_LIST) break;
    const childPath = [...path, element.name];
    for (const child of element.children) places.push({ element: child, path: childPath });
  }
  const isKnown = (name: string): boolean => matchColumn?.(name) !== undefined;
  const isListName = (name: string): boolean => listName !== undefined && plainName(name) === plainName(listName);
  const list = places.find(
    ({ element }) => isListName(element.name) && (element.children.length > 0 || element.text.trim() === ''),
  );
  if (list) {
    const { children, name } = list.element;
    return {
      listPath: [...list.path, name],
      recordName: children.find((child) => !isLeaf(child))?.name,
      isListNamed: true,
    };
  }
  // A list's own attributes describe the export, so they count only when nothing under it is known.
  const first =
    places.find(
      ({ element }) =>
        element.children.some(({ name }) => isKnown(name)) ||
        (element !== root && element.attributes.some(([name]) => isKnown(name))),
    ) ?? (root.attributes.some(([name]) => isKnown(name)) ? places[0] : undefined);
  if (first) return { listPath: first.path, recordName: first.element.name };
  const [child] = root.children;
  const isList = child
    ? root.children.every(({ name }) => name === child.name) && !root.children.every(isLeaf)
    : isLeaf(root) && root.text.trim() === '';
  return { listPath: isList ? [root.name] : [], recordName: child?.name };
}

function partialTree(head: string): Element | undefined {
  const parser = new SaxesParser();
  const open: Element[] = [];
  let root: Element | undefined;
  parser.on('opentag', (tag) => {
    const element = elementOf(tag);
    open.at(-1)?.children.push(element);
    open.push(element);
    root ??= element;
  });
  parser.on('text', (text) => {
    const element = open.at(-1);
    if (element) element.text += text;
  });
  parser.on('closetag', () => open.pop());
  try {
    parser.write(head);
  } catch {
    // The reading proper reports it, after the records before it.
  }
  return root;
}
