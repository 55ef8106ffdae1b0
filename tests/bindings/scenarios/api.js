// The server of the hook scenarios. Each has a site of its own, `/NAME/`, which it scripts by POST.
import { buildSchema } from "graphql";
import { createHandler } from "graphql-http/lib/use/fetch";
import { CacheHub, tagged } from "../../../server.ts";
import { serve } from "../../support/serve.js";
import { deferred } from "../../support/until.js";

const schema = buildSchema("type Query { greet(name: String!): String }");

function createSite() {
  const hub = new CacheHub();
  const answers = new Map();
  const gates = new Map();
  const graphql = createHandler({
    schema,
    rootValue: { greet: ({ name }) => `${answers.get("greeting").body} ${name}` },
  });
  const site = {
    hub,
    requests: [],
    set: (path, body, init = {}) => void answers.set(path, { body, ...init }),
    hold: (path) => void gates.set(path, deferred()),
    release: (path) => void gates.get(path).resolve(),
    invalidate: (...tags) => hub.invalidate(tags),
    hint: (...paths) => hub.preloadHint(paths),
    streams: () => hub.size,
    async answer(request, path) {
      if (path === "events") {
        await gates.get(path)?.promise;
        return hub.respond(request);
      }
      site.requests.push(path);
      if (path === "graphql") return tagged(request, await graphql(request), ["greeting"]);
      const { body, status = 200, headers, raw, echo, token } =
        answers.get(`${request.method} ${path}`) ?? answers.get(path) ?? { status: 404 };
      await gates.get(path)?.promise;
      if (token && request.headers.get("authorization") !== token) {
        return new Response(null, { status: 401 });
      }
      const value = echo ? request.headers.get(echo) : body ?? null;
      const init = { status, headers };
      return tagged(request, raw ? new Response(value, init) : Response.json(value, init), [path]);
    },
  };
  return site;
}

/** `files` maps a path to its script or HTML. */
export async function serveSites(files) {
  const sites = new Map();
  const site = (name) => sites.get(name) ?? sites.set(name, createSite()).get(name);
  const server = await serve(async (request) => {
    const { pathname, search } = new URL(request.url);
    if (files.has(pathname)) {
      const type = pathname.endsWith(".js") ? "text/javascript" : "text/html; charset=utf-8";
      return new Response(files.get(pathname), { headers: { "content-type": type } });
    }
    const [, name, path] = /^\/([^/]*)\/?(.*)/.exec(pathname + search);
    if (path !== "script") return site(name).answer(request, path);
    const [method, ...args] = await request.json();
    return Response.json(await site(name)[method](...args) ?? null);
  });
  return {
    url: server.url,
    site,
    async close() {
      for (const { hub } of sites.values()) await hub.close();
      await server.close();
    },
  };
}
