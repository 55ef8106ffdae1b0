import type { RequestError } from "../http/errors.ts";

export function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

export function formatAge(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 86_400 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} d`;
}

/** The first few of `tags`, beginning with those that hold `filter`. */
export function formatTags(tags: string[], filter: string): string {
  const most = 5;
  if (tags.length <= most) return tags.join(", ");
  const shown = [...new Set([...tags.filter((tag) => contains(tag, filter)), ...tags])];
  return `${shown.slice(0, most).join(", ")} and ${tags.length - most} more`;
}

/** `url` without the API's own origin. */
export function formatUrl(url: string, origin: string | undefined): string {
  return url.startsWith(`${origin}/`) ? url.slice(origin!.length) : url;
}

/** Its status or name. Not its message: some runtimes quote a header value that they refuse. */
export function formatError(error: unknown): string {
  const { status, name, cause } = Object(error) as Partial<RequestError>;
  return `${status ?? (cause as Error | undefined)?.name ?? name ?? ""}`;
}

/** Whether `text` holds `filter`, which is in lower case. */
export function contains(text: string, filter: string): boolean {
  return text.toLowerCase().includes(filter);
}
