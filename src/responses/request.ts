/** What these helpers need of a `Request`, or of a `node:http` request. */
export interface RequestLike {
  readonly method: string;
  readonly headers: { get(name: string): string | null };
  readonly signal: AbortSignal;
}

export function isRead({ method }: RequestLike): boolean {
  return method === "GET" || method === "HEAD";
}
