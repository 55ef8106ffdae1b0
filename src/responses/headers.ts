/** Adds `items` to a comma-separated header, unless it has them. */
export function addToList(headers: Headers, name: string, items: string[]): void {
  const present = headers.get(name)?.split(",").map((item) => item.trim()) ?? [];
  if (items.length) headers.set(name, [...new Set([...present, ...items])].join(","));
}

/** Lets a page on another origin read these headers. */
export function expose(headers: Headers, names: string[]): void {
  addToList(headers, "access-control-expose-headers", names);
}

/**
 * A copy of a response's headers that can be changed, and that is true of the body as it reads.
 * `fetch` decompresses a body, yet on Node and Bun it leaves the headers of the compressed one.
 */
export function headersOf(response: Response): Headers {
  const headers = new Headers(response.headers);
  const codings = headers.get("content-encoding")?.toLowerCase().split(/\s*,\s*/);
  const wasFetched = response.url !== "";
  if (wasFetched && codings?.every((coding) => /^((x-)?gzip|deflate|br)$/.test(coding))) {
    headers.delete("content-encoding");
    headers.delete("content-length");
  }
  return headers;
}
