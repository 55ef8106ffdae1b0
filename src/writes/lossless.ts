/** Where a number stood, and how it was written. */
interface Literal {
  holder: object;
  source: string;
}

/** Parsed JSON, and the way to write it back once it has been changed. */
export interface JsonDraft {
  data: unknown;
  stringify(data: unknown): string;
}

const { rawJSON } = JSON as { rawJSON?: (text: string) => unknown };

/** A number that JavaScript may write another way: long, with a last 0, or with an exponent. */
const UNUSUAL_NUMBER = /\d{16}|\.\d*0\s*[,\]}]|\d[eE][-+\d]/;

/**
 * Parses `text` so that numbers which nobody changes keep their spelling, such as ids beyond 2^53.
 * That takes `JSON.rawJSON`. Without it they are rounded, as by `JSON.parse`.
 */
export function draftOf(text: string): JsonDraft {
  if (!rawJSON || !UNUSUAL_NUMBER.test(text)) {
    return { data: JSON.parse(text), stringify: (data) => JSON.stringify(data) };
  }
  const literals = new Map<string, Literal[]>();
  const data = JSON.parse(text, function (this: object, key, value, context?: { source: string }) {
    if (typeof value === "number" && context) {
      const name = nameOf(this, key, value);
      const namesakes = literals.get(name) ?? [];
      namesakes.push({ holder: this, source: context.source });
      literals.set(name, namesakes);
    }
    return value;
  });
  for (const [name, namesakes] of literals) {
    if (namesakes.every(({ source }) => source === `${Number(source)}`)) literals.delete(name);
  }
  return { data, stringify: (result) => stringify(result, literals) };
}

/** Numbers share a name if they are equal as doubles and have the same key. Their text may differ. */
function nameOf(holder: object, key: string, value: number): string {
  return `${value} ${Array.isArray(holder) ? "" : key}`;
}

function stringify(data: unknown, literals: Map<string, Literal[]>): string {
  const kept = new Set<unknown>();
  JSON.stringify(data, (_key, value) => {
    if (typeof value === "object") kept.add(value);
    return value;
  });
  return JSON.stringify(data, function (this: object, key, value) {
    const namesakes = typeof value === "number" && literals.get(nameOf(this, key, value));
    if (!namesakes) return value;
    // A new object is taken for a copy of the first original object that is no longer there.
    let index = namesakes.findIndex(({ holder }) => holder === this);
    if (index < 0) index = Math.max(namesakes.findIndex(({ holder }) => !kept.has(holder)), 0);
    const [literal] = namesakes.length > 1 ? namesakes.splice(index, 1) : namesakes;
    return literal ? rawJSON?.(literal.source) : value;
  });
}
