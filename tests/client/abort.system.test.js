// On Node, a Request that has been garbage-collected no longer follows its signal.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { createClient } from "../../mod.ts";
import { serveNode } from "../support/serve.js";
import { until } from "../support/until.js";

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc");

const CASES = {
  "a read": (client, signal) => client.request("/silent", { signal }),
  "a write": (client, signal) => client.request("/silent", { method: "POST", signal }),
  "a streaming body": async (client, signal) =>
    (await client.request("/streaming", { signal })).text(),
};

for (const [name, start] of Object.entries(CASES)) {
  for (const timeout of [undefined, 60_000]) {
    test(`${name} can be aborted after a collection, with timeout ${timeout}`, async (t) => {
      let open = 0;
      const server = await serveNode((req, res) => {
        open++;
        res.on("close", () => open--);
        if (req.url === "/streaming") {
          res.writeHead(200, { "content-type": "text/event-stream" }).write(":\n");
        }
      });
      t.after(server.close);
      const abort = new AbortController();
      const outcome = start(createClient({ baseUrl: server.url, timeout }), abort.signal).catch((
        error,
      ) => error);
      await until(() => open);
      for (let i = 0; i < 5; i++) await setImmediate(), collect();
      abort.abort();
      await until(() => !open, 5000);
      assert.equal((await outcome).name, "AbortError");
    });
  }
}
