import { type Bytes, checksum, concat, encode } from "../wire/bytes.ts";

// A stored record is one line of JSON, a line feed, and any bytes. Its `freshet` header holds the
// format's version and a checksum, so one comparison finds both a foreign and a damaged record.
const VERSION = 1;
const LINE_FEED = 10;

function seal(bytes: Uint8Array): string {
  return `${VERSION} ${checksum(bytes)}`;
}

export function pack(fields: object, body: Uint8Array = new Uint8Array()): Response {
  const bytes = concat([encode(`${JSON.stringify(fields)}\n`), body]);
  return new Response(bytes, { headers: { freshet: seal(bytes) } });
}

/** Reads a record. One that is missing, damaged or of another version gives `undefined`. */
export async function unpack<Fields>(
  response: Response | undefined,
): Promise<{ fields: Fields; body: Bytes } | undefined> {
  if (!response) return;
  const bytes = new Uint8Array(await response.arrayBuffer());
  if (response.headers.get("freshet") !== seal(bytes)) return;
  const end = bytes.indexOf(LINE_FEED);
  try {
    const fields = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
    return fields ? { fields, body: bytes.subarray(end + 1) } : undefined;
  } catch {
    return undefined;
  }
}
