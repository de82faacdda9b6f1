import { UsageError } from '@vetro/core';
import { LRUCache } from 'lru-cache';
import type { Bindings } from '../bind.js';
import { type Locate, tokenize } from '../lexer.js';
import { parseTemplate, type SqlTemplate } from '../template.js';
import { type ElSqlBlock, locatorOf, type SqlFile, sqlFile } from '../text.js';
import { type Node, parseElSql } from './parse.js';
import { Rendering } from './render.js';

/** The named blocks of an ElSql file. */
export interface ElSql {
  /** For any step or source that takes a statement. */
  block(name: string): ElSqlBlock;
}

type Blocks = ReadonlyMap<string, readonly Node[]>;

/** Follows the includes that are known now. Returns whether the text is the same for all values. */
function check(nodes: readonly Node[], blocks: Blocks, within: readonly string[], locate: Locate): boolean {
  const fixed = nodes.flatMap((node) => {
    if ('children' in node) return check(node.children, blocks, within, locate) && node.tag === 'WHERE';
    return node.pieces.map((piece) => {
      if (piece.tag !== 'INCLUDE' || piece.argument[0] === ':') return piece.tag === 'TEXT';
      const name = piece.argument;
      const block = blocks.get(name);
      if (block && !within.includes(name)) return check(block, blocks, [...within, name], locate);
      throw new UsageError(`${locate(node.line)}: ${block ? `${name} includes itself` : `no block is named ${name}`}`);
    });
  });
  return !fixed.includes(false);
}

/**
 * Reads and checks an ElSql file, at once.
 *
 * @example
 * const queries = elsql(new URL('shop.elsql', import.meta.url));
 * sqlQuery(queries.block('FindProducts'), { from: SEARCH, into: PRODUCTS });
 */
export function elsql(source: string | URL | SqlFile): ElSql {
  const file = typeof source === 'string' || source instanceof URL ? sqlFile(source) : source;
  const locate = locatorOf(file);
  const blocks = parseElSql(file.text, locate);
  // Finds unclosed quotes and broken placeholders in branches that few messages take.
  tokenize(file.text, locate);
  const isFixed = new Map([...blocks].map(([name, nodes]) => [name, check(nodes, blocks, [name], locate)]));

  return {
    block(name) {
      const nodes = blocks.get(name);
      if (!nodes) throw new UsageError(`${file.file} has no block ${name}. It has: ${[...blocks.keys()].join(', ')}`);
      const parsed = new LRUCache<string, SqlTemplate>({
        maxSize: 1_000_000,
        sizeCalculation: (_, text) => text.length + 1000,
      });
      function render(bindings: Bindings): SqlTemplate {
        const lines = new Rendering(blocks, bindings, locate)
          .add(nodes as Node[])
          .lines.filter(({ text }) => text.trim());
        const text = lines.map(({ text }) => text.trim()).join('\n');
        const template =
          parsed.get(text) ?? parseTemplate(text, (at) => locate(lines[at - 1]?.line ?? nodes?.[0]?.line ?? 1));
        parsed.set(text, template);
        return template;
      }
      return { name: `${file.file}, block ${name}`, render, ...(isFixed.get(name) && { fixed: render({}) }) };
    },
  };
}
