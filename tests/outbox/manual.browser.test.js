// The code of docs/outbox.md, as printed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, inBrowser } from "../support/browser.js";
import { blockWith, ENTRIES } from "../support/manual.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { until } from "../support/until.js";

const BLOCKS = {
  start: blockWith("outbox.md", "Seen on the train too"),
  lanes: blockWith("outbox.md", "lane: "),
  rules: blockWith("outbox.md", "classify(response)"),
  unsent: blockWith("outbox.md", "function Unsent"),
};

const blocks = {
  name: "blocks",
  setup(build) {
    build.onResolve(
      { filter: /^block:/ },
      ({ path }) => ({ path: path.slice(6), namespace: "block" }),
    );
    build.onLoad({ filter: /./, namespace: "block" }, ({ path }) => (
      { contents: BLOCKS[path], loader: "tsx", resolveDir: "." }
    ));
  },
};

test("the manual's outbox sends, classifies, and discards a stuck write", inBrowser, async (t) => {
  const script = await bundle(
    `
    import { createRoot } from "react-dom/client";
    import { createOutbox } from "@freshet/freshet";
    import { client } from "block:start";
    import { writes as files } from "block:lanes";
    import { writes as graphql } from "block:rules";
    import { Unsent } from "block:unsent";
    const outbox = createOutbox(client, { ...files, ...graphql });
    createRoot(document.querySelector("main")).render(<Unsent outbox={outbox} />);
    for (const text of ["stuck", "behind"]) {
      outbox.send("attach", { issue: 7, file: new File([text], "a.txt") });
    }
    outbox.send("close", 7);
  `,
    { alias: ENTRIES, plugins: [blocks], jsx: "automatic", minify: true },
  );
  const received = [];
  let graphqlTries = 0;
  const server = await serve(async (request) => {
    const { pathname } = new URL(request.url);
    if (request.method === "GET") {
      const page =
        `<link rel="icon" href="data:,"><main></main><script type="module">${script}</script>`;
      return new Response(page, { headers: { "content-type": "text/html" } });
    }
    const body = await request.text();
    if (body === "stuck") return new Response(null, { status: 500 });
    if (pathname !== "/graphql") return Response.json(received.push(body));
    if (graphqlTries++) return Response.json({ errors: ["Closed already"] });
    return new Response(null, { status: 403, headers: { "x-csrf-failure": "1" } });
  });
  t.after(server.close);
  const page = await (await profile(t)).open(server.url);

  await page.getByText('classify calls "refused"').waitFor();
  assert.deepEqual(received.map((body) => JSON.parse(body).text), ["Seen on the train too"]);
  await page.getByText("answered 500").getByRole("button", { name: "Discard" }).click();
  await until(() => received.includes("behind"));
  await page.getByText("0 waiting").waitFor();
});
