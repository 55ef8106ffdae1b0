import assert from "node:assert/strict";
import { test } from "node:test";
import { json, realApi, watch } from "../support/api.js";
import { moduleWith } from "../support/manual.js";
import { deferred, until } from "../support/until.js";

/** Stands in for the entry, with the test's client as the default one. */
function entryFor(t, client) {
  globalThis.manualClient = client;
  t.after(() => delete globalThis.manualClient);
  const code = "export const mutate = (...args) => manualClient.mutate(...args)";
  return { "@freshet/freshet": `data:text/javascript,${encodeURIComponent(code)}` };
}

/** An API of fixed reads. Its `writes` are listed as they arrive, and each waits for `answer()`. */
async function setup(t, reads) {
  const writes = [];
  const api = await realApi(t, async (request) => {
    const { pathname, search } = new URL(request.url);
    if (request.method === "GET") return json(reads[pathname + search]);
    const answer = deferred();
    const sent = [
      request.method,
      pathname,
      request.headers.get("content-type"),
      await request.text(),
    ];
    writes.push({ sent, answer: answer.resolve });
    await answer.promise;
    return json(null);
  });
  const client = api.client();
  const views = Object.keys(reads).map((path) => watch(client.fetch(path).json()));
  await Promise.all(views.map((view) => view.count(1)));
  return {
    writes,
    entry: entryFor(t, client),
    shown: () => views.map(({ values }) => values.at(-1)),
  };
}

test("the first example sends JSON, and changes both reads", async (t) => {
  const issue = { id: 7, open: true };
  const { writes, entry, shown } = await setup(t, { "/issues/7": issue, "/issues?open": [issue] });
  const running = import(moduleWith("writing.md", "Refused, and taken back", entry));
  const { sent, answer } = await until(() => writes[0]);
  assert.deepEqual(sent, ["PATCH", "/issues/7", "application/json", '{"open":false}']);
  assert.deepEqual(shown(), [{ id: 7, open: false }, []]);
  answer();
  await running;
});

test("rename changes the issue wherever it shows", async (t) => {
  const [seven, eight] = [7, 8].map((id) => ({ id, title: "old" }));
  const reads = { "/issues/7": seven, "/issues/8": eight, "/issues?page=2": [seven, eight] };
  const { writes, entry, shown } = await setup(t, reads);
  const { rename } = await import(moduleWith("writing.md", "function rename", entry));
  const done = rename(7, "new");
  assert.deepEqual(shown(), [{ id: 7, title: "new" }, eight, [{ id: 7, title: "new" }, eight]]);
  (await until(() => writes[0])).answer();
  await done;
});

test("autosave sends the second text only when the first is answered", async (t) => {
  const { writes, entry, shown } = await setup(t, { "/notes/1": { text: "" }, "/other": 1 });
  const { autosave } = await import(moduleWith("writing.md", "function autosave", entry));
  const saves = [autosave(1, "a"), autosave(1, "ab"), autosave(2, "other")];
  await until(() => writes.length >= 2);
  assert.deepEqual(writes.map(({ sent }) => JSON.parse(sent[3]).text).sort(), ["a", "other"]);
  assert.deepEqual(shown()[0], { text: "ab" });
  for (const { answer } of writes) answer();
  const last = await until(() => writes[2]);
  assert.deepEqual(last.sent, ["PUT", "/notes/1", "application/json", '{"text":"ab"}']);
  last.answer();
  await Promise.all(saves);
});
