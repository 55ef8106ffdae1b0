/** The directives of a `Cache-Control` header, by lower-case name. One with no argument is `""`. */
export type Directives = Record<string, string | undefined>;

/** A name, and perhaps a quoted string or a token. An open quote runs to the end. */
const DIRECTIVE = /([^\s,=]+)(?:=(?:"([^"]*)"?|([^\s,]*)))?/g;

export function parseDirectives(value: string | null): Directives {
  const directives: Directives = {};
  // No argument that we read holds an escape, so it is enough that none ends a quoted string.
  const text = (value ?? "").toLowerCase().replace(/\\./g, "?");
  for (const [, name = "", quoted, token] of text.matchAll(DIRECTIVE)) {
    // RFC 9111 4.2.1: the first of a repeated directive counts.
    directives[name] ??= quoted ?? token ?? "";
  }
  return directives;
}

/** Delta-seconds in milliseconds, or `undefined` if the value is missing or malformed. */
export function parseSeconds(value: string | null | undefined): number | undefined {
  return value && /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) * 1000 : undefined;
}
