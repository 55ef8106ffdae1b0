import { quote } from "../runtime/quote.ts";

/** Throws unless each of `values` is a whole number in the range. `action` completes "Cannot …". */
export function checkCount(
  action: string,
  values: Record<string, number>,
  min: number,
  max: number,
): void {
  for (const [name, value] of Object.entries(values)) {
    if (Math.floor(value) === value && value >= min && value <= max) continue;
    const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new RangeError(
      `Cannot ${action}: ${name} must be a whole number ${range}, received ${describe(value)}`,
    );
  }
}

/** Throws unless `options` is an object with no key but those `known`. */
export function checkKeys(action: string, options: unknown, known: string[], rule: string): void {
  // A list of channels, or a promise that was not awaited, has no keys of its own to check.
  const isRecord = typeof options === "object" && options !== null &&
    !(Symbol.iterator in options) && !("then" in options);
  if (!isRecord) throw badArgument(action, rule, options);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new TypeError(`Cannot ${action}: ${rule}, received the key ${describe(unknown)}`);
}

export function badArgument(action: string, rule: string, value: unknown): TypeError {
  return new TypeError(`Cannot ${action}: ${rule}, received ${describe(value)}`);
}

/** A value as an error message shows it: short, whatever its size. */
export function describe(value: unknown): string {
  return quote(value, toText);
}

function toText(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  if (Symbol.toStringTag in value) return `a ${value[Symbol.toStringTag]}`;
  try {
    return String(JSON.stringify(value));
  } catch {
    return "an object";
  }
}
