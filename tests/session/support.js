import { CacheHub, isSameUser } from "../../server.ts";
import { empty, pathOf } from "../support/answers.js";
import { clockedApi, FRESH, json } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

/**
 * An API on a fake clock whose user is `api.cookie`, and which checks `Freshet-User` unless
 * `api.checks` is false. `api.open(options)` makes a client on `api.storage`.
 */
export function cookieApi(t, cookie = "ann") {
  const api = clockedApi(t, (request) => {
    const user = api.cookie;
    const path = pathOf(request);
    if (api.isOffline) throw new TypeError("offline");
    if (api.checks && !isSameUser(request, user)) return empty(401);
    if (path === "/events") return api.hub.respond(request, { channels: [`${user}`] });
    if (request.method !== "GET") {
      api.written.push(`${path} as ${user}`);
      return empty(204);
    }
    if (path !== "/list") return json(`${path} of ${user}${api.suffix}`, tagged);
    const { search } = new URL(request.url);
    const link = search ? {} : { link: '</list?page=2>; rel="next"' };
    return json([`row${search} of ${user}`], { ...FRESH, ...link });
  });
  const tagged = { ...FRESH, "cache-tags": "all" };
  const storage = memoryStorage();
  const open = (options) => api.client({ storage, ...options });
  Object.assign(api, { cookie, checks: true, written: [], suffix: "", storage, open });
  api.hub = new CacheHub();
  t.after(() => api.hub.close());
  return api;
}

/** Changes the cookie, and tells `client`. */
export function signIn(api, client, user) {
  api.cookie = user;
  return client.setUser(user);
}
