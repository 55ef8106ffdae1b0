import { serve } from "../../support/serve.js";

const page = (version) =>
  `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><script type="module">
  import * as freshet from "/${version}.js";
  const seen = {};
  const show = (client, url) =>
    client.fetch(url).json().observe((value) => (seen[url] ??= []).push(value));
  Object.assign(globalThis, { freshet, seen, show });
</script>`;

/**
 * A site on one build's `server` entry: a hub at /events, on the channel "ann", and an API under
 * /api/ that answers each path's version, tagged with the path. `/NAME` is a page that runs
 * `builds[NAME]`. `site.requests` lists what the API was asked.
 */
export async function startSite(t, { CacheHub, tagged }, builds = {}) {
  const versions = {};
  const site = {
    hub: new CacheHub(),
    requests: [],
    write: (path) => versions[path] = (versions[path] ?? 0) + 1,
    change(path, options) {
      site.write(path);
      return site.hub.invalidate([`tag${path}`], options);
    },
  };
  const server = await serve(async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/events") return site.hub.respond(request, { channels: ["ann"] });
    if (!pathname.startsWith("/api/")) {
      const [name, isScript] = pathname.slice(1).split(".");
      return isScript
        ? new Response(builds[name].script, { headers: { "content-type": "text/javascript" } })
        : new Response(page(name), { headers: { "content-type": "text/html" } });
    }
    if (request.method === "POST") site.write(pathname);
    const body = pathname === "/api/bytes"
      ? new Response(new Uint8Array([0, 255, 254, 10]), { headers: { "x-kind": "bytes" } })
      : Response.json(request.headers.get("x-echo") ?? versions[pathname] ?? 0);
    const response = await tagged(request, body, [`tag${pathname}`]);
    site.requests.push(`${response.status} ${pathname}`);
    return response;
  });
  t.after(async () => {
    await site.hub.close();
    await server.close();
  });
  return Object.assign(site, { url: server.url });
}
