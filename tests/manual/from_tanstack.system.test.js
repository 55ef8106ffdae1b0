import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { RENDERERS } from "../bindings/renderers.js";
import { follow, pathOf } from "../query/support.js";
import { json } from "../support/api.js";
import { moduleWith } from "../support/manual.js";
import { deferred, until } from "../support/until.js";

test("the ported data layer loads once, writes optimistically, and raises one toast a failure", async (t) => {
  const requests = [];
  let title = "Typo";
  let answer;
  t.mock.method(globalThis, "fetch", async (request) => {
    requests.push(`${request.method} ${request.url} ${request.credentials}`);
    if (request.url.endsWith("page=2")) return json({ message: "Broken" }, {}, 500);
    if (pathOf(request) === "/v1/issues") return json([{ id: "7", title }]);
    const response = await (answer = deferred()).promise;
    if (response.ok) title = (await request.json()).title;
    return response;
  });
  const app = await import(moduleWith("from-tanstack-or-swr.md", "export const useRename"));
  t.after(app.client.close);
  const [{ render }] = RENDERERS;

  assert.deepEqual(await app.loader(), [{ id: "7", title: "Typo" }]);
  const page = follow(t, app.client, app.issues(1), { select: ([issue]) => issue.title });
  await page.reach("Typo");
  assert.deepEqual(requests, ["GET https://api.example.com/v1/issues?page=1 include"]);

  let rename;
  await render(app.client, () => (rename = app.useRename(), app.useIssues(1).status));
  for (const [status, finalTitle] of [[422, "Typo"], [200, "Fixed"]]) {
    answer = undefined;
    const done = rename.mutate({ id: "7", title: "Fixed" });
    await until(() => answer && page.query.state.data === "Fixed");
    answer.resolve(json({ message: "Refused" }, {}, status));
    await done;
    await page.reach(finalTitle);
  }
  await until(() => requests.length === 4);

  await follow(t, app.client, app.issues(2)).failure();
  await until(() => app.toasts.length === 2);
  assert.deepEqual([app.toasts, requests.length], [["Refused", "Broken"], 5]);
});

test("the page's first example reads a URL", async (t) => {
  const { useIssue } = await import(moduleWith("from-tanstack-or-swr.md", "useSWR(`"));
  const client = createClient({ baseUrl: "http://api.test", fetch: () => json({ title: "Typo" }) });
  t.after(client.close);
  await client.preload(["/api/issues/7"]);
  assert.equal(await RENDERERS[0].render(client, () => useIssue(7).data.title), "Typo");
});

test("a route's loader reads for its page", async (t) => {
  t.mock.method(
    globalThis,
    "fetch",
    () => json({ title: "Typo" }, { "cache-control": "no-store" }),
  );
  globalThis.location = new URL("http://app.test/");
  t.after(() => delete globalThis.location);
  const route = await import(moduleWith("reading.md", "export function loader"));
  t.after(route.client.close);
  await route.loader({ params: { id: "7" }, request: new Request(location) });
  assert.equal(await RENDERERS[0].render(route.client, () => route.useIssue("7").title), "Typo");
  assert.equal(fetch.mock.callCount(), 1);
});
