import { type Entry, headerOf, headWithout } from "./entry.ts";

/** The 206 for one `range` of a complete response (RFC 9110 14.1.2), if it can be cut from that. */
export function cutRange(entry: Entry, range: string): Entry | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(range) ?? [];
  // A range counts the bytes as they were sent, and those that are held are decoded.
  if (!(first || last) || entry.head.status !== 200 || headerOf(entry, "content-encoding")) return;
  const size = entry.body.length;
  const start = first ? Number(first) : Math.max(size - Number(last), 0);
  const end = first && last ? Math.min(Number(last) + 1, size) : size;
  if (start >= end) return;
  const head = headWithout(entry, ["content-length", "content-range"]);
  head.headers.push(
    ["content-length", `${end - start}`],
    ["content-range", `bytes ${start}-${end - 1}/${size}`],
  );
  return {
    ...entry,
    head: { ...head, status: 206, statusText: "Partial Content" },
    body: entry.body.subarray(start, end),
    json: undefined,
  };
}
