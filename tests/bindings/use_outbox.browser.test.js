import assert from "node:assert/strict";
import { test } from "node:test";
import { inBrowser } from "../support/browser.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { bundleFor, FRAMEWORKS } from "./scenarios/frameworks.js";

const APP = `
  import { StrictMode } from "react";
  import { createRoot } from "react-dom/client";
  import { useOutbox } from "hooks";
  import { createClient, createOutbox } from "./mod.ts";

  const outbox = createOutbox(createClient(), { note: (text) => ({ url: "/" + text }) });
  let listeners = 0;
  const { subscribe } = outbox;
  outbox.subscribe = (listener) => {
    const stop = subscribe(listener);
    listeners++;
    return () => (listeners--, stop());
  };
  function Unsent() {
    const writes = useOutbox(outbox);
    return <p>[{writes.map(({ args, state }) => args + " " + state).join()}]</p>;
  }
  const root = createRoot(document.querySelector("main"));
  root.render(<StrictMode><Unsent /></StrictMode>);
  Object.assign(globalThis, { outbox, root, listeners: () => listeners });
`;

for (const name of ["React 19", "Preact 11"]) {
  test(`${name}: useOutbox follows the queue until it unmounts`, inBrowser, async (t) => {
    const script = await bundleFor(FRAMEWORKS[name], APP);
    const server = await serve(({ url }) => {
      const path = new URL(url).pathname;
      if (path === "/app.js") {
        return new Response(script, { headers: { "content-type": "text/javascript" } });
      }
      if (path !== "/") return new Response(null, { status: path === "/bad" ? 422 : 204 });
      const page = `<main></main><script type="module" src="/app.js"></script>`;
      return new Response(page, { headers: { "content-type": "text/html" } });
    });
    t.after(server.close);
    const page = await (await profile(t)).open(server.url);
    await page.getByText("[]").waitFor();
    await page.evaluate(async () => {
      await outbox.send("note", "bad");
      await (await outbox.send("note", "good")).done;
    });
    await page.getByText("[bad refused]").waitFor();
    await page.reload();
    await page.getByText("[bad refused]").waitFor();
    await page.evaluate(() => outbox.discard(outbox.writes[0].id));
    await page.getByText("[]").waitFor();
    assert.equal(await page.evaluate(() => listeners()), 1);
    await page.evaluate(() => root.unmount());
    await page.waitForFunction(() => listeners() === 0);
  });
}
