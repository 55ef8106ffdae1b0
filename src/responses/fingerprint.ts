import { type Bytes, encode } from "../wire/bytes.ts";
import { digest } from "./body.ts";

/** A digest that is the same for each try of one write. The host is left out: proxies change it. */
export async function fingerprintOf(request: Request, body: Bytes): Promise<string> {
  const { pathname, search } = new URL(request.url);
  const type = request.headers.get("content-type") ?? "";
  const mediaType = type.replace(/;.*/, "").trim().toLowerCase();
  const fields = mediaType === "multipart/form-data" ? await fieldsOf(body, type) : undefined;
  const parts = [request.method, pathname + search, mediaType, fields ?? await digest(body)];
  return digest(encode(JSON.stringify(parts)));
}

/** A form is compared by its fields, since `fetch` draws a new boundary each time it sends one. */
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
