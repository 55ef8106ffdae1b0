import { type Bytes, encode } from "../wire/bytes.ts";
import { digest } from "./body.ts";

/** Parsing and hashing a part costs over 100 µs on Node, however small the part is. */
const MAX_PARSED_PARTS = 2000;
const LINE_FEED = 10;

/** A digest that is the same for each try of one write. The host is left out: proxies change it. */
export async function fingerprintOf(
  request: Request,
  body: Bytes,
  maxParts = MAX_PARSED_PARTS,
): Promise<string> {
  const { pathname, search } = new URL(request.url);
  const type = request.headers.get("content-type") ?? "";
  const mediaType = type.replace(/;.*/, "").trim().toLowerCase();
  const form = mediaType === "multipart/form-data" ? await formOf(body, type, maxParts) : undefined;
  const parts = [request.method, pathname + search, mediaType, form ?? await digest(body)];
  return digest(encode(JSON.stringify(parts)));
}

/** A form is compared without its boundary, since `fetch` draws a new one each time it sends it. */
function formOf(body: Bytes, type: string, maxParts: number): Promise<unknown> {
  const [, quoted, bare = ""] = /;\s*boundary=(?:"([^"]*)"|([^;\s]*))/i.exec(type) ?? [];
  const { rest, count } = removeDelimiters(body, encode(`--${quoted ?? bare}`));
  // One more delimiter closes the form.
  return count - 1 > maxParts ? digest(rest) : fieldsOf(body, type);
}

/** Takes `delimiter` off the start of each line that has it (RFC 2046, 5.1.1). */
function removeDelimiters(body: Bytes, delimiter: Bytes): { rest: Bytes; count: number } {
  const rest = new Uint8Array(body.length);
  let [at, length, count] = [0, 0, 0];
  const isNext = (byte: number, offset: number) => body[at + offset] === byte;
  while (at < body.length) {
    if ((at === 0 || body[at - 1] === LINE_FEED) && delimiter.every(isNext)) {
      at += delimiter.length;
      count++;
    } else {
      rest[length++] = body[at++]!;
    }
  }
  return { rest: rest.subarray(0, length), count };
}

async function fieldsOf(body: Bytes, type: string): Promise<string[][] | undefined> {
  const response = new Response(body, { headers: { "content-type": type } });
  const form = await response.formData().catch(() => undefined);
  if (!form) return undefined;
  const fields: string[][] = [];
  for (const [name, value] of form) {
    if (typeof value === "string") {
      fields.push([name, value]);
    } else {
      const content = await digest(new Uint8Array(await value.arrayBuffer()));
      fields.push([name, value.name, value.type, content]);
    }
  }
  return fields;
}
