import assert from "node:assert/strict";
import { test } from "node:test";
import * as freshet from "../../mod.ts";
import { CacheHub } from "../../server.ts";
import { get, json, realApi, watch } from "../support/api.js";

// There is one default client in a process, so this is the one test that uses it.
test("the module's functions work on one default client, which is configured before use", async (t) => {
  const hub = new CacheHub();
  let value = 1;
  t.after(() => hub.close());
  const api = await realApi(
    t,
    (request) =>
      request.url.endsWith("/events")
        ? hub.respond(request)
        : json(request.method === "POST" ? ++value : value),
  );
  freshet.configure({ baseUrl: api.url, storage: false });
  assert.throws(() => freshet.configure({}), /already in use/);

  await freshet.preload(["/a"]);
  assert.deepEqual([freshet.peek("/a"), await get(freshet, "/a")], [1, 1]);
  const seen = watch(freshet.fetch("/a").json());
  await freshet.mutate("/a", {});
  await seen.reach(2);
  value++;
  await freshet.invalidate(["/a"]);
  await seen.reach(3);
  const connection = await freshet.connect("/events");
  value++;
  await hub.invalidate(["/a"]);
  await seen.reach(4);
  connection.close();
  seen.stop();
  await freshet.clear();
  assert.equal(freshet.peek("/a"), undefined);
});
