import { assertOption } from "../runtime/options.ts";
import { USER_FIELD } from "../wire/user.ts";

/**
 * Whether a request is meant for the user whom the server has authenticated: `id`, or `null` or
 * `undefined` for nobody. If not, answer 401 and do nothing. A request that names no user passes,
 * so this is a check on top of authentication and never a way to authenticate.
 *
 * ```ts
 * import { isSameUser } from "@freshet/freshet/server";
 *
 * export function inbox(request: Request, user: string | undefined): Response {
 *   if (!user || !isSameUser(request, user)) return new Response(null, { status: 401 });
 *   return Response.json([`Welcome, ${user}`]);
 * }
 * ```
 */
export function isSameUser(
  request: { url?: string; headers: Headers | Record<string, string | string[] | undefined> },
  id: string | null | undefined,
): boolean {
  const action = "compare users";
  assertOption(action, request?.headers, "the request must be a Request or Node's req", request);
  const expected = id ?? "";
  assertOption(action, typeof expected === "string", "the id must be a string or null", id);
  const { url = "", headers } = request;
  const header = isHeaders(headers) ? headers.get(USER_FIELD) : headers[USER_FIELD];
  const query = new URLSearchParams(/\?([^#]*)/.exec(url)?.[1]);
  const named = [...[header ?? []].flat().map(decode), ...query.getAll(USER_FIELD)];
  return named.every((user) => user === expected);
}

/** Not `instanceof`, since a framework may bring a class of its own. */
function isHeaders(headers: object): headers is Headers {
  return typeof (headers as Headers).get === "function";
}

function decode(value: string): string | undefined {
  try {
    return decodeURIComponent(value);
  } catch {
    return undefined;
  }
}
