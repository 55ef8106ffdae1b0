// Finds the conditions on keys in the "Filter" of a scan. PostgreSQL prints each operation in
// parentheses of its own, so a few exact forms can be told apart. Any other form is no condition.

/** Where a key's value comes from. With `isList`, that is an array of values. */
export type Source =
  & ({ parameter: number } | { constant: string } | { setting: string })
  & { isList?: boolean };

export interface Key {
  column: string;
  /** Its place among the table's keys. */
  place: number;
  family: "integer" | "uuid" | "text" | "enum";
  /** The name of its type, without the schema. */
  type: string;
}

/** What every row that passes a filter satisfies. */
export type Condition =
  | { key: Key; sources: Source[] }
  | { allOf: Condition[] }
  | { anyOf: Condition[] };

export interface FilterContext {
  alias: string;
  keys: Key[];
  /** The type of each parameter, from $1 on. `undefined` if that number may mean something else. */
  parameterTypes: (string | undefined)[];
  /** Whether a setting keeps its value while the statement runs. */
  hasFixedSettings: boolean;
}

/** A token, or what stands between a pair of brackets. */
type Node = string | { bracket: string; nodes: Node[] };

const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|::|\[\]|\$?\w+|[-+*/<>=~!@#%^&|`?]+|\S/g;
const TEXT_TYPES = ["text", "character varying"];
const TYPES = { integer: ["smallint", "integer", "bigint"], uuid: ["uuid"], text: TEXT_TYPES };

export function parseFilter(filter: string, context: FilterContext): Condition | undefined {
  const stack: Node[][] = [[]];
  for (const token of filter.match(TOKEN) ?? []) {
    if (token === "(" || token === "[") {
      const nodes: Node[] = [];
      stack.at(-1)?.push({ bracket: token, nodes });
      stack.push(nodes);
    } else if (token === ")" || token === "]") stack.pop();
    else stack.at(-1)?.push(token);
  }
  return stack.length === 1 ? toCondition(stack[0]!, context) : undefined;
}

function toCondition(expression: Node[], context: FilterContext): Condition | undefined {
  const nodes = expression.length === 1 && inside(expression[0]);
  if (!nodes) return undefined;
  if (nodes.includes("OR")) {
    const anyOf = split(nodes, "OR").map((part) => toCondition(part, context));
    return anyOf.every((part) => part !== undefined) ? { anyOf } : undefined;
  }
  if (nodes.includes("AND")) {
    const allOf = split(nodes, "AND").flatMap((part) => toCondition(part, context) ?? []);
    return allOf.length ? { allOf } : undefined;
  }
  const [left, right, ...rest] = split(nodes, "=");
  if (!left || !right || rest.length) return undefined;
  return toEquality(left, right, context) ?? toEquality(right, left, context);
}

function toEquality(column: Node[], value: Node[], context: FilterContext): Condition | undefined {
  const key = context.keys.find((key) => isColumn(column, key, context.alias));
  if (!key) return undefined;
  const list = value.length === 2 && value[0] === "ANY" && inside(value[1]);
  const sources = toSources(list || value, Boolean(list), key, context);
  return sources && { key, sources };
}

function isColumn(nodes: Node[], key: Key, alias: string): boolean {
  const [operand = [], type, ...rest] = split(nodes, "::");
  if (type) {
    const inner = operand.length === 1 && inside(operand[0]);
    return inner && !rest.length && typesOf(key).includes(typeName(type))
      ? isColumn(inner, key, alias)
      : false;
  }
  const [table, dot, column] = nodes;
  return nodes.length === 3 && dot === "." && unquote(table) === alias &&
    unquote(column) === key.column;
}

function toSources(
  nodes: Node[],
  isList: boolean,
  key: Key,
  context: FilterContext,
): Source[] | undefined {
  // Through these types a value stays the same. A cast to numeric or varchar(3) could change it.
  const keepsValue = (type: string) =>
    [...TEXT_TYPES, "cstring", ...typesOf(key)].some((name) =>
      type === name + (isList ? "[]" : "")
    );
  const [operand = [], type, ...rest] = split(nodes, "::");
  const [first, second] = operand;
  if (rest.length || type && !keepsValue(typeName(type))) return undefined;

  if (operand.length === 1 && typeof first === "string") {
    if (/^\$\d+$/.test(first)) {
      const parameter = Number(first.slice(1)) - 1;
      const isPlain = keepsValue(withoutSchema(context.parameterTypes[parameter] ?? ""));
      return isPlain ? [{ parameter, isList }] : undefined;
    }
    if (/^\d+$/.test(first) && key.family === "integer") return [{ constant: first }];
    const constant = stringIn(first);
    return constant === undefined ? undefined : [{ constant, isList }];
  }
  // Parentheses with no cast after them hold the output of another part of the plan. For a UNION,
  // that shows only its first branch.
  const inner = operand.length === 1 && type && inside(first);
  if (inner) return toSources(inner, isList, key, context);
  if (operand.length !== 2) return undefined;

  const items = split(inside(second, first === "ARRAY" ? "[" : "(") ?? [], ",");
  if (first === "ARRAY" && isList) {
    const sources = items.map((item) => toSources(item, false, key, context));
    return sources.every((source) => source !== undefined) ? sources.flat() : undefined;
  }
  // It gives its first argument or null, and null equals nothing.
  if (first === "NULLIF") return toSources(items[0]!, isList, key, context);
  if (first === "current_setting" && context.hasFixedSettings) {
    const [name, cast, text, ...more] = items[0]!;
    const setting = cast === "::" && text === "text" && !more.length && stringIn(name);
    // The application's own settings have a dot. PostgreSQL's may change by themselves.
    if (setting && setting.includes(".")) return [{ setting, isList }];
  }
  return undefined;
}

function typesOf({ family, type }: Key): string[] {
  return family === "enum" ? [type] : TYPES[family];
}

function typeName(nodes: Node[]): string {
  if (!nodes.every((node) => typeof node === "string")) return "";
  return withoutSchema(nodes.join(" ").replace(" []", "[]").replace(" . ", "."));
}

function withoutSchema(type: string): string {
  return type.replace(/^("[^"]*"|\w+)\./, "").replaceAll('"', "");
}

/** With a backslash, the text's meaning depends on `standard_conforming_strings`. */
function stringIn(node: Node | undefined): string | undefined {
  const isString = typeof node === "string" && node.startsWith("'") && !node.includes("\\");
  return isString ? node.slice(1, -1).replaceAll("''", "'") : undefined;
}

function unquote(node: Node | undefined): string | undefined {
  if (typeof node !== "string") return undefined;
  return node.startsWith('"') ? node.slice(1, -1).replaceAll('""', '"') : node;
}

function inside(node: Node | undefined, bracket = "("): Node[] | undefined {
  return typeof node === "object" && node.bracket === bracket ? node.nodes : undefined;
}

function split(nodes: Node[], separator: string): Node[][] {
  const parts: Node[][] = [[]];
  for (const node of nodes) {
    if (node === separator) parts.push([]);
    else parts.at(-1)!.push(node);
  }
  return parts;
}
