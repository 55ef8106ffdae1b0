import type { Core } from "../client/core.ts";
import { type Views, viewsOf } from "../client/views.ts";
import { isUnder, pathOf } from "../http/url.ts";
import { describeForRender, PLACEHOLDER_ORIGIN } from "../hydration/server_render.ts";
import { isServer } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";

/** The views of stores. On a server with no `baseUrl`, a path shows what `hydrate` has brought. */
export function storeViewsOf(core: Core): Views {
  const views = viewsOf(core);
  if (!isServer() || core.base()) return views;
  return core.attached("views without a base", (): Views => ({
    ...views,
    describe: (input, init) => describeForRender(core, input, init),
    watch(read, viewer) {
      if (!isUnder(PLACEHOLDER_ORIGIN, read.url)) return views.watch(read, viewer);
      // There is nowhere to ask, and `resolve` throws the error that says so.
      if (!views.current(read)) core.resolve(pathOf(read.url));
      return { revalidate: ignore, async refetch() {}, reject: () => false, stop: ignore };
    },
  }));
}
