import { quote } from "./quote.ts";

/** Throws unless `rule` holds. `action` completes "Cannot …". */
export function assertOption(
  action: string,
  holds: unknown,
  rule: string,
  value: unknown,
): asserts holds {
  if (holds) return;
  throw new RangeError(`Cannot ${action}: ${rule}, received ${quote(value)}`);
}

/** Throws unless every given value is a number of at least `min`. */
export function assertAtLeast(action: string, min: number, values: object): void {
  for (const [name, value = min] of Object.entries(values)) {
    const holds = typeof value === "number" && value >= min;
    assertOption(action, holds, `${name} must be at least ${min}`, value);
  }
}
