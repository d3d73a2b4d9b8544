/** Reads YAML or JSON against a schema, and places each problem at its line and column. */
import { type Document, isMap, isNode, isScalar, LineCounter, parseDocument, visit } from 'yaml';
import type { z } from 'zod';
import { firstLine, GridloomError, invalid, messageOf } from '@gridloom/errors';
import { examine, type Problem } from './problems.ts';

const MAX_LENGTH = 16 * 1024 * 1024;

function offsetOf(document: Document, { path, isKey }: Problem): number {
  if (isKey) {
    const parent = document.getIn(path.slice(0, -1), true);
    const pair = isMap(parent) && parent.items.find(({ key }) => isScalar(key) && String(key.value) === path.at(-1));
    if (pair && isScalar(pair.key)) return pair.key.range?.[0] ?? 0;
  }
  // A missing field has no place of its own, so it gets that of what lacks it.
  for (let length = path.length; length > 0; length--) {
    const node = document.getIn(path.slice(0, length), true);
    if (isNode(node)) return node.range?.[0] ?? 0;
  }
  return 0;
}

/** In a command, `007`, `1.50` and `true` are words. YAML would make a number or a boolean of each, and respell it. */
function keepSpelling(document: Document): void {
  visit(document, {
    Pair(_place, { key, value }) {
      if (
        !isScalar(key) ||
        !['run', 'argv', 'env', 'cwd', 'name', 'stdin'].includes(String(key.value)) ||
        !isNode(value)
      )
        return undefined;
      visit(value, {
        Scalar(_at, scalar) {
          if (typeof scalar.value !== 'string' && scalar.source) scalar.value = scalar.source;
        },
      });
      return visit.SKIP;
    },
  });
}

export function readDocument<Value>(text: string, file: string, schema: z.ZodType<Value>): Value {
  if (text.length > MAX_LENGTH)
    throw invalid(`${file}: it is over ${MAX_LENGTH / 2 ** 20} MiB; use repeat, or a task file`);
  const lineCounter = new LineCounter();
  const refuse = (offset: number, message: string): GridloomError => {
    const { line, col } = lineCounter.linePos(offset);
    return invalid(`${file}:${line}:${col}: ${message}`);
  };

  try {
    const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
    const [fault] = [...document.errors, ...document.warnings];
    if (fault)
      throw refuse(
        fault.pos[0],
        fault.code === 'MULTIPLE_DOCS' ? 'a second document starts here' : firstLine(fault.message),
      );
    if (document.contents === null) throw invalid(`${file}: it is empty`);
    keepSpelling(document);

    const found = examine(schema, document.toJS());
    if ('problem' in found) throw refuse(offsetOf(document, found.problem), found.problem.text);
    return found.value;
  } catch (error) {
    throw error instanceof GridloomError ? error : invalid(`${file}: ${firstLine(messageOf(error))}`);
  }
}
