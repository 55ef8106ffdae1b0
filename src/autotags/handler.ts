import { discard } from "../responses/body.ts";
import { addTags, addToList, expose } from "../responses/headers.ts";
import { toParts, toResponse } from "../responses/parts.ts";
import { tagged } from "../responses/tagged.ts";
import type { Scope } from "./scope.ts";
import { type Host, isEventStream, isTrackedMethod, mayReadOn } from "./serving.ts";

/** @ignore */
type Fetch<Rest extends unknown[]> = (
  request: Request,
  ...rest: Rest
) => Response | Promise<Response>;

/** A `Request` handler, or an object that has one. */
export type App<Rest extends unknown[]> = Fetch<Rest> | { fetch: Fetch<Rest> };

type Respond = () => Response | Promise<Response>;

export async function handle(host: Host, request: Request, respond: Respond): Promise<Response> {
  const { tracker } = host;
  if (!isTrackedMethod(request.method)) return await handleWrite(host, respond);
  const scope = tracker.open();
  try {
    return await tracker.run({ scope, isTracked: true }, async () => {
      const response = await respond();
      // On Bun, a handler that has upgraded its request returns nothing.
      if (!response || response.status === 101 || isEventStream(response.headers)) return response;
      const result = await withTags(host, scope, request, response);
      // With a 5xx, the application has reported the failure itself.
      if (!scope.failure || result.status >= 500) return result;
      discard(result.body);
      throw scope.failure;
    });
  } finally {
    if (scope.state === "open") tracker.end(scope);
  }
}

async function withTags(
  { tracker, tagsOf }: Host,
  scope: Scope,
  request: Request,
  response: Response,
): Promise<Response> {
  const isUnfinished = mayReadOn(response.headers);
  if (!isUnfinished && !scope.hasRead) return response;
  const tags = () => tagsOf(scope, request.method, request.url);

  // JSON is of no use until it ends. Making its ETag reads it whole, and so runs all its queries.
  if (!isUnfinished || /^[^;]*[/+]json\s*(;|$)/i.test(response.headers.get("content-type")!)) {
    const result = await tagged(request, response, []);
    if (scope.hasRead) addToList(result.headers, "cache-tags", tags());
    return result;
  }

  const parts = await toParts(response, 0);
  if (scope.hasRead) addTags(parts.headers, tags(), request);
  if (!(parts.body instanceof ReadableStream)) return toResponse(parts);
  tracker.end(scope, "streaming");
  const reader = parts.body.getReader();
  const body = new ReadableStream<Uint8Array>({
    pull: tracker.bind(async (controller) => {
      const { done, value } = await reader.read();
      if (!done) return controller.enqueue(value);
      tracker.end(scope);
      // The application may have caught the error of a late read, and ended its body in order.
      if (scope.failure) controller.error(scope.failure);
      else controller.close();
    }),
    cancel(reason) {
      tracker.end(scope);
      return reader.cancel(reason);
    },
  }, { highWaterMark: 0 });
  return toResponse({ ...parts, body });
}

async function handleWrite({ tracker, aroundWrite }: Host, respond: Respond): Promise<Response> {
  const changes = aroundWrite?.();
  const response = await tracker.run({ isTracked: false }, async () => await respond());
  const added = Object.entries(changes?.() ?? {});
  if (!added.length) return response;
  const result = new Response(response.body, response);
  for (const [name, value] of added) result.headers.append(name, value);
  expose(result.headers, added.map(([name]) => name));
  return result;
}
