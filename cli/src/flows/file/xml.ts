import { SaxesParser } from 'saxes';
import { nearest } from '../nearest.js';
import type { Position } from '../position.js';
import type { Field, Fields, Node, Problems } from './tree.js';

interface Element {
  readonly at: Position;
  readonly name: string;
  readonly attributes: Field[];
  readonly children: Element[];
  text: string;
}

const DEEPEST = 16;
const STEP_ELEMENTS = ['className', 'step'];
/** In YAML these are known by a field of their own name. This is the attribute that gives that field its value. */
const NAMING_ATTRIBUTES = new Map(Object.entries({ stage: 'name', dispatch: 'name', publish: 'key' }));
const LIST_ELEMENTS = [...STEP_ELEMENTS, ...NAMING_ATTRIBUTES.keys()];
/** The other lists, each with the name of its items. */
const ITEM_ELEMENTS = new Map(
  Object.entries({
    brokers: 'broker',
    registries: 'registry',
    sources: 'source',
    destinations: 'destination',
    bind: 'binding',
    references: 'reference',
    branches: 'branch',
  }),
);

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** Stops at the first fault, as what follows one is seldom read as it was meant. */
function parse(file: string, text: string, problems: Problems): Element | undefined {
  const parser = new SaxesParser();
  const here = (back = 0): Position => ({ file, line: parser.line, column: Math.max(1, parser.column - back) });
  const open: Element[] = [];
  let root: Element | undefined;
  parser.on('doctype', () => parser.fail('a flow file takes no DOCTYPE, and so no entities.'));
  parser.on('opentagstart', ({ name }) => {
    if (open.length > DEEPEST) parser.fail('the elements nest too deeply.');
    // A line end may be what ended the name.
    const at = parser.column === 0 ? { file, line: parser.line - 1 } : here(name.length + 1);
    const element = { at, name: localName(name), attributes: [], children: [], text: '' };
    open.at(-1)?.children.push(element);
    open.push(element);
    root ??= element;
  });
  parser.on('attribute', ({ name, value }) => {
    const at = here(name.length + value.length + 2);
    if (!/^(xmlns(:|$)|xsi:|xml:)/.test(name)) open.at(-1)?.attributes.push({ at, name, value: { at, text: value } });
  });
  for (const event of ['text', 'cdata'] as const) {
    parser.on(event, (more) => {
      const element = open.at(-1);
      if (element) element.text += more;
    });
  }
  parser.on('closetag', () => open.pop());
  try {
    parser.write(text).close();
    return root;
  } catch (error) {
    return problems.add(here(), `The XML cannot be read: ${(error as Error).message.replace(/^\d+:\d+: /, '')}`);
  }
}

/** Reads XML into the shape that YAML has. A value may be an attribute or an element. */
export function readXml(file: string, text: string, problems: Problems): Node | undefined {
  function refuseText({ at, name, text: loose }: Element): void {
    if (loose.trim()) problems.add(at, `<${name}> holds loose text; a step is written <className>Name</className>`);
  }

  function listOf(at: Position, elements: readonly Element[]): Node {
    const items = elements.flatMap((element): Node[] => {
      const naming = NAMING_ATTRIBUTES.get(element.name);
      if (naming && element.name !== 'stage' && !element.attributes.some(({ name }) => name === naming)) {
        problems.add(element.at, `<${element.name}> needs the attribute '${naming}'`);
        return [];
      }
      if (naming) return [fieldsOf(element, naming)];
      if (!STEP_ELEMENTS.includes(element.name))
        problems.add(element.at, `There is no element <${element.name}>.${nearest(element.name, LIST_ELEMENTS)}`);
      else if (element.attributes.length + element.children.length > 0)
        problems.add(element.at, `<${element.name}> holds only a name; options go on a <stage> around it`);
      return [{ at: element.at, text: element.text }];
    });
    return { at, items };
  }

  function itemsOf({ at, name, attributes, children, text: loose }: Element, item: string): Node {
    const strays = [
      ...attributes,
      ...children.filter((child) => child.name !== item),
      ...(loose.trim() ? [{ at }] : []),
    ];
    for (const stray of strays) problems.add(stray.at, `<${name}> holds only <${item}> elements`);
    return { at, items: children.filter((child) => child.name === item).map((child) => fieldsOf(child)) };
  }

  function nodeOf(element: Element): Node {
    const { at, name, attributes, children } = element;
    const item = ITEM_ELEMENTS.get(name);
    if (item) return itemsOf(element, item);
    if (name !== 'steps' && name !== 'otherwise')
      return attributes.length + children.length > 0 ? fieldsOf(element) : { at, text: element.text };
    refuseText(element);
    for (const attribute of attributes)
      problems.add(attribute.at, `<${name}> takes no attribute; options go on a <stage>`);
    return listOf(at, children);
  }

  function fieldsOf(element: Element, naming?: string): Fields {
    refuseText(element);
    const { at, attributes, children } = element;
    const steps = children.filter(({ name }) => LIST_ELEMENTS.includes(name));
    const fields = [
      ...attributes.map((field) => (field.name === naming ? { ...field, name: element.name } : field)),
      ...children
        .filter((one) => !steps.includes(one))
        .map((one) => ({ at: one.at, name: one.name, value: nodeOf(one) })),
    ];
    return { at, fields: steps.length > 0 ? [...fields, { at, name: 'steps', value: listOf(at, steps) }] : fields };
  }

  const root = parse(file, text, problems);
  if (root && root.name !== 'flow')
    return problems.add(root.at, `The root element must be <flow>; found <${root.name}>`);
  return root && fieldsOf(root);
}
