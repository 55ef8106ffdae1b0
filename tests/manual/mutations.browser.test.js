import assert from "node:assert/strict";
import { test } from "node:test";
import { transformSync } from "esbuild";
import { bundleFor, PRODUCTION } from "../bindings/scenarios/frameworks.js";
import { inBrowser } from "../support/browser.js";
import { blockWith, ENTRIES } from "../support/manual.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { deferred } from "../support/until.js";

const RECIPES = {
  RenameForm: [blockWith("writing.md", "function RenameForm"), "new true", "PATCH /issues/7"],
  CloseButton: [blockWith("hooks.md", "function CloseButton"), "old false", "POST /issues/7/close"],
};

for (const [name, [block, updated, write]] of Object.entries(RECIPES)) {
  test(`${name} writes once, shows its update, and reports a refusal`, inBrowser, async (t) => {
    const script = await bundleFor(
      ENTRIES,
      `
      ${transformSync(block, { loader: "tsx", jsx: "automatic" }).code}
      import { createElement as h } from "react";
      import { createRoot } from "react-dom/client";
      import { useQuery } from "@freshet/freshet/react";
      function Page() {
        const { data } = useQuery("/issues/7");
        const recipe = h(${name}, { id: 7, url: "/issues/7" });
        return data && h("main", null, h("h1", null, data.title + " " + data.open), recipe);
      }
      createRoot(document.body.appendChild(document.createElement("div"))).render(h(Page));
    `,
      PRODUCTION,
    );
    const refusal = deferred();
    const writes = [];
    const server = await serve(async (request) => {
      const { pathname } = new URL(request.url);
      if (pathname === "/app.js") {
        return new Response(script, { headers: { "content-type": "text/javascript" } });
      }
      if (pathname === "/") {
        return new Response('<script type="module" src="/app.js"></script>', {
          headers: { "content-type": "text/html" },
        });
      }
      if (request.method === "GET") return Response.json({ id: 7, title: "old", open: true });
      writes.push(`${request.method} ${pathname}`);
      await refusal.promise;
      return new Response(null, { status: 409 });
    });
    t.after(server.close);
    const page = await (await profile(t)).open(server.url);
    if (name === "RenameForm") await page.getByLabel("Title").fill("new");
    await page.getByRole("button").dblclick();
    await page.getByText(updated).waitFor();
    refusal.resolve();
    await page.getByText(/answered 409|Try again/).waitFor();
    await page.getByText("old true").waitFor();
    assert.deepEqual(writes, [write]);
  });
}
