import { describe } from "./errors.ts";

/** The string that `entity` is held under. `1` and `"1"` give the same. */
export function keyOf(table: string, id: string | readonly string[], entity: unknown): string {
  if (typeof id !== "object") return textOf(table, id, entity);
  return JSON.stringify(id.map((field) => textOf(table, field, entity)));
}

function textOf(table: string, field: string, entity: unknown): string {
  const value = (entity as Record<string, unknown> | null | undefined)?.[field];
  // The usual text of a date has no milliseconds.
  if (value instanceof Date) return value.toJSON();
  if (typeof value?.toString === "function") {
    const text = String(value);
    // An object with a text of its own, such as MongoDB's ObjectId, makes a good id.
    if (typeof value !== "object" || !text.includes("[object ")) return text;
  }
  throw new TypeError(
    `Cannot use a row of "${table}": "${field}" must be a string or a number, received ${
      describe(value)
    }`,
  );
}
