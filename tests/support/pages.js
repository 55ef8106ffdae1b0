import { bundle } from "./browser.js";
import { serve } from "./serve.js";

let script;

// In the page: `freshet` is the module, and `show(client, url)` keeps what it emits in `seen[url]`.
const PAGE = `<link rel="icon" href="data:,"><script type="module">
  import * as freshet from "/freshet.js";
  const seen = {};
  const show = (client, url, init) =>
    client.fetch(url, init).json().observe((value) => (seen[url] ??= []).push(value), () => {});
  Object.assign(globalThis, { freshet, seen, show });
</script>`;

/**
 * Serves a page that has the client, with `head` in it, at every path that ends in a slash.
 * `handler(request, path)` answers the rest. Resolves with the origin.
 */
export async function servePages(t, handler, head = "") {
  script ??= await bundle('export * from "./mod.ts"');
  const server = await serve((request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/freshet.js") {
      return new Response(script, { headers: { "content-type": "text/javascript" } });
    }
    if (!pathname.endsWith("/")) return handler(request, pathname);
    return new Response(`<!doctype html><meta charset="utf-8">${head}${PAGE}`, {
      headers: { "content-type": "text/html" },
    });
  });
  t.after(server.close);
  return server.url;
}
