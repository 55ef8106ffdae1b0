const MAX_LENGTH = 100;

/** `value` as an error message may show it: short, and without failing on what has no text. */
export function quote(value: unknown, toText: (value: unknown) => unknown = String): string {
  try {
    const text = String(toText(value));
    return text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH)}…` : text;
  } catch {
    return `a value of type ${typeof value}`;
  }
}
