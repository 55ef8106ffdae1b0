import { assertOption } from "../runtime/options.ts";

/** Names a query: a text, or a list of all that its function depends on. */
export type QueryKey = string | readonly unknown[];

const ACTION = "define a query";
const RULE = "a key may hold only JSON, bigints, dates, URLs, sets and maps";

/** Text that is equal for equal keys, whatever the order of their properties. */
export function keyText(key: QueryKey): string {
  const isKey = typeof key === "string" || Array.isArray(key);
  assertOption(ACTION, isKey, "the key must be a string or an array", key);
  return JSON.stringify(typeof key === "string" ? [key] : key, (_name, value) => {
    if (typeof value === "bigint") return { bigint: `${value}` };
    if (typeof value === "number" && !Number.isFinite(value)) return { "[Number]": `${value}` };
    if (value instanceof Set) return { "[Set]": [...value] };
    if (value instanceof Map) return { "[Map]": [...value] };
    // JSON would make all functions equal, and all objects whose state it cannot see.
    assertOption(ACTION, typeof value !== "function" && typeof value !== "symbol", RULE, value);
    if (!value || typeof value !== "object" || Array.isArray(value)) return value;
    const prototype = Object.getPrototypeOf(value);
    assertOption(ACTION, !prototype || !Object.getPrototypeOf(prototype), RULE, value);
    return Object.fromEntries(Object.keys(value).sort().map((name) => [name, value[name]]));
  });
}
