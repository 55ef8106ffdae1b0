import { addTags, expose } from "../responses/headers.ts";
import {
  headersSetOn,
  type SharedNodeRequest,
  type SharedNodeResponse,
  toRequestLike,
} from "../responses/node_exchange.ts";
import { type Host, isEventStream, isTrackedMethod, mayReadOn } from "./serving.ts";

/** Middleware for Express and `node:http`. */
export type Middleware = (
  req: SharedNodeRequest & { url?: string },
  res: SharedNodeResponse,
  next: () => void,
) => void;

export function middleware(host: Host, ...[req, res, next]: Parameters<Middleware>): void {
  const { tracker, tagsOf, aroundWrite } = host;
  const request = toRequestLike(req, res);
  if (!isTrackedMethod(request.method)) {
    const changes = aroundWrite?.();
    if (changes) {
      beforeHeaders(res, (headers) => {
        const added = Object.entries(changes());
        for (const [name, value] of added) headers.append(name, value);
        expose(headers, added.map(([name]) => name));
      });
    }
    return tracker.run({ isTracked: false }, next);
  }

  const scope = tracker.open();
  beforeHeaders(res, (headers, status) => {
    if (scope.state === "open") tracker.end(scope, mayReadOn(headers) ? "streaming" : "closed");
    if (isEventStream(headers)) return;
    if (scope.hasRead) {
      addTags(headers, tagsOf(scope, request.method, req.url ?? ""), request);
    }
    if (!scope.failure || status >= 500) return;
    // The application has caught the error. To throw it from here could end the process.
    console.error(scope.failure);
    headers.set("cache-control", "no-store");
    return 500;
  });
  const end = res.end as (...args: unknown[]) => unknown;
  res.end = (...args: unknown[]) => {
    const hasReadLate = scope.state === "streaming" && res.headersSent && scope.failure;
    const result = hasReadLate ? res.destroy(scope.failure) : end.apply(res, args);
    tracker.end(scope);
    return result;
  };
  res.on("close", () => tracker.end(scope));
  if (request.signal.aborted) tracker.end(scope);
  tracker.run({ scope, isTracked: true }, next);
}

/** Lets `edit` change the headers, and return another status, just before they are sent. */
function beforeHeaders(
  res: SharedNodeResponse,
  edit: (headers: Headers, status: number) => number | void,
): void {
  const writeHead = res.writeHead as (status: number, ...rest: unknown[]) => unknown;
  res.writeHead = (status: number, ...rest: unknown[]) => {
    res.writeHead = writeHead;
    // Headers that are given here would replace ours, so they are set first.
    const given = new Map<string, string[]>();
    for (const [name, value] of toPairs(rest.find((argument) => typeof argument === "object"))) {
      given.set(name, [...given.get(name) ?? [], ...[value ?? []].flat().map(String)]);
    }
    for (const [name, values] of given) {
      res.setHeader(name, values.length > 1 ? values : values[0]!);
    }

    const before = headersSetOn(res);
    const headers = new Headers(before);
    const replaced = edit(headers, status);
    for (const [name, value] of headers) {
      if (name !== "set-cookie" && value !== before.get(name)) res.setHeader(name, value);
    }
    const message = rest.filter((argument) => !replaced && typeof argument === "string");
    return writeHead.call(res, replaced || status, ...message);
  };
}

/** `writeHead` takes an object, a list of pairs, or a list of names and values in turn. */
function toPairs(headers: unknown): [string, unknown][] {
  if (!Array.isArray(headers)) return Object.entries(headers ?? {});
  if (Array.isArray(headers[0])) return headers;
  return headers.flatMap((name, at) =>
    at % 2 ? [] : [[name, headers[at + 1]] as [string, unknown]]
  );
}
