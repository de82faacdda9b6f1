import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import type { Position } from '../position.js';
import { PLACEHOLDER } from './placeholders.js';
import type { Node, Problems } from './tree.js';

/** Aliases can make a few lines stand for millions of values. */
const MOST_VALUES = 20_000;
const DEEPEST = 16;

// To YAML a bare `{{name}}` is a map in a map. Private-use characters stand in for its marks, and move no column.
const MARKS = '{}:, #';
const STAND_INS = '\uE000\uE001\uE002\uE003\uE004\uE005';
const translate = (text: string, from: string, to: string): string =>
  Array.from(text, (one) => to[from.indexOf(one)] ?? one).join('');

/** Reads YAML, or JSON. It gives nothing if the syntax is wrong. */
export function readYaml(file: string, text: string, problems: Problems): Node | undefined {
  const lineCounter = new LineCounter();
  const masked = text.replace(PLACEHOLDER, (whole) => translate(whole, MARKS, STAND_INS));
  const document: Document = parseDocument(masked, { lineCounter, schema: 'failsafe', prettyErrors: false });
  const place = (offset: number): Position => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col };
  };
  for (const { pos, code, message } of document.errors)
    problems.add(place(pos[0]), code === 'MULTIPLE_DOCS' ? 'A flow file holds one document' : message);
  if (document.errors.length > 0) return undefined;

  let values = 0;
  let isSound = true;
  function convert(node: unknown, near: Position, depth: number): Node {
    const at = isNode(node) && node.range ? place(node.range[0]) : near;
    const target = isAlias(node) ? node.resolve(document) : node;
    const isTooMuch = ++values > MOST_VALUES || depth > DEEPEST;
    if (isTooMuch || (isAlias(node) && !target)) {
      if (isSound) problems.add(at, isTooMuch ? 'The file nests or repeats too much' : `${node} has no anchor`);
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
