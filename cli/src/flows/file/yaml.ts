import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
} from 'yaml';
import type { Position } from '../position.js';
import { PLACEHOLDER } from './placeholders.js';
import type { Node, Problems } from './tree.js';

/** Aliases can make a few lines stand for millions of values. */
const MOST_VALUES = 20_000;
const MOST_CHARACTERS = 1_000_000;
const DEEPEST = 16;
const TOO_MUCH = 'The file nests or repeats too much';
const PLAINER: Partial<Record<ErrorCode, string>> = {
  MULTIPLE_DOCS: 'A flow file holds one document',
  RESOURCE_EXHAUSTION: TOO_MUCH,
};

// To YAML a bare `{{name}}` is a map in a map. Private-use characters stand in for its marks, and move no column.
const MARKS = '{}:, #';
const STAND_INS = '\uE000\uE001\uE002\uE003\uE004\uE005';
const translate = (text: string, from: string, to: string): string =>
  Array.from(text, (one) => to[from.indexOf(one)] ?? one).join('');

/** What each alias stands for. Asking the aliases themselves would walk the document once for each. */
function anchoredNodes(document: Document): Map<unknown, unknown> {
  const anchors = new Map<string, unknown>();
  const nodes = new Map<unknown, unknown>();
  visit(document, {
    Node(_, node, path) {
      if (isAlias(node)) nodes.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node);
      // A pair counts in the path beside its map.
      return path.length > DEEPEST * 2 + 2 ? visit.SKIP : undefined;
    },
  });
  return nodes;
}

/** Reads YAML, or JSON. It gives nothing if the syntax is wrong. */
export function readYaml(file: string, text: string, problems: Problems): Node | undefined {
  const lineCounter = new LineCounter();
  const masked = text.replace(PLACEHOLDER, (whole) => translate(whole, MARKS, STAND_INS));
  const document: Document = parseDocument(masked, { lineCounter, schema: 'failsafe', prettyErrors: false });
  const place = (offset: number): Position => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col };
  };
  for (const { pos, code, message } of document.errors) problems.add(place(pos[0]), PLAINER[code] ?? message);
  if (document.errors.length > 0) return undefined;

  const anchored = anchoredNodes(document);
  let values = 0;
  let characters = 0;
  let isSound = true;
  function convert(node: unknown, near: Position, depth: number): Node {
    const at = isNode(node) && node.range ? place(node.range[0]) : near;
    if (!isSound) return { at, text: '' };
    const target = isAlias(node) ? anchored.get(node) : node;
    if (isScalar(target)) characters += String(target.value).length;
    const isTooMuch = ++values > MOST_VALUES || characters > MOST_CHARACTERS || depth > DEEPEST;
    if (isTooMuch || (isAlias(node) && !target)) {
      problems.add(at, isTooMuch ? TOO_MUCH : `${node} has no anchor`);
      isSound = false;
      return { at, text: '' };
    }
    if (isSeq(target)) return { at, items: target.items.map((item) => convert(item, at, depth + 1)) };
    if (!isMap(target))
      return { at, text: translate(isScalar(target) ? `${target.value ?? ''}` : '', STAND_INS, MARKS) };
    const fields = target.items.map(({ key, value }) => {
      const name = convert(key, at, depth + 1);
      return { at: name.at, name: 'text' in name ? name.text : String(key), value: convert(value, name.at, depth + 1) };
    });
    return { at, fields };
  }
  const root = convert(document.contents, place(0), 0);
  return isSound ? root : undefined;
}
