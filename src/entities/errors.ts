/** What was thrown, as an `Error`. API clients often reject with a plain `{ message }`. */
export function toError(cause: unknown): Error {
  if (cause instanceof Error) return cause;
  const message = (cause as { message?: unknown } | null | undefined)?.message;
  return new Error(typeof message === "string" ? message : `Cannot load: ${describe(cause)}`, {
    cause,
  });
}

/** A value in a few words, for a message. */
export function describe(value: unknown): string {
  try {
    return (typeof value === "object" ? JSON.stringify(value) : String(value)).slice(0, 100);
  } catch {
    return "an object";
  }
}
