/** The most characters of a wrong value that an error repeats. */
const MAX_SHOWN = 80;

/** Throws unless each of `values` is a whole number in the range. `action` completes "Cannot …". */
export function checkCount(
  action: string,
  values: Record<string, number>,
  least: number,
  most: number,
): void {
  for (const [name, value] of Object.entries(values)) {
    if (Math.floor(value) === value && value >= least && value <= most) continue;
    const range = most === Infinity ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new RangeError(
      `Cannot ${action}: ${name} must be a whole number ${range}, received ${describe(value)}`,
    );
  }
}

/** Throws unless `options` is an object with no key but those `known`. */
export function checkKeys(action: string, options: unknown, known: string[], rule: string): void {
  // A list of channels, or a promise that was not awaited, has no keys to give it away.
  const isRecord = typeof options === "object" && options !== null &&
    !(Symbol.iterator in options) && !("then" in options);
  if (!isRecord) throw new TypeError(`Cannot ${action}: ${rule}, received ${describe(options)}`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new TypeError(`Cannot ${action}: ${rule}, received the key ${describe(unknown)}`);
}

/** A value as an error message shows it: short, whatever its size. */
export function describe(value: unknown): string {
  const text = toText(value);
  return text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}…` : text;
}

function toText(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, MAX_SHOWN));
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  if (Symbol.toStringTag in value) return `a ${value[Symbol.toStringTag]}`;
  try {
    return String(JSON.stringify(value));
  } catch {
    return "an object";
  }
}
