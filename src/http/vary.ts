import { checksum, encode } from "../wire/bytes.ts";
import { fieldNames, fieldsOf } from "./fields.ts";
import { type Read, withKeyParts } from "./read.ts";

/**
 * Headers that pick no other representation: those that the runtime sets, and credentials. A
 * renewed token is the same user, and a client's `name` keeps users apart.
 */
const NOT_NEGOTIATED = /^(accept-encoding|origin|)$|authorization|cookie|token|api-?key/;

/** The headers of `read` that `vary` names and its key leaves out. */
export function unkeyedOf({ ignored }: Read, vary: string): string {
  if (!ignored?.length) return "";
  const names = fieldNames(vary);
  return ignored.filter(([name]) => names.includes(name)).join("\n");
}

/** The same read, under a key that leaves out none of its headers. */
export function keyedByAllHeaders(read: Read): Read {
  return withKeyParts({ ...read, ignored: [] }, ["vary", ...new Headers(read.init?.headers)]);
}

/** Whether a client's `headers` could have chosen among the responses that have this `vary`. */
export function isNegotiable(vary: string): boolean {
  return fieldNames(vary).some((name) => !NOT_NEGOTIATED.test(name));
}

/** A checksum of those `headers` that `vary` names and that are not the read's own. */
export function negotiatedOf(read: Read, vary: string, headers?: Headers): number | undefined {
  const names = fieldNames(vary);
  const own = new Headers(read.init?.headers);
  const fields = fieldsOf(headers).filter(([name]) =>
    names.includes(name) && !own.has(name) && !NOT_NEGOTIATED.test(name)
  );
  return fields.length ? checksum(encode(fields.join("\n"))) : undefined;
}
