import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { test } from "node:test";
import { SharedResponses } from "../../server.ts";
import { bytesOf } from "./support.js";

/** Asks an HTTP/2 server that answers by `attach`. Rejects if `attach` does. */
async function ask(t, load, prepare) {
  let attached;
  const server = createServer((req, res) => {
    prepare?.(res);
    attached = new SharedResponses().attach(req, res, { key: "a", tags: ["a"] }, load);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const session = connect(`http://127.0.0.1:${server.address().port}`);
  t.after(() => (session.destroy(), server.close()));
  const answer = { text: "" };
  const stream = session.request()
    .on("response", (headers) => answer.status = headers[":status"])
    .on("data", (chunk) => answer.text += chunk)
    .on("error", () => answer.isBroken = true);
  await new Promise((resolve) => stream.on("close", resolve));
  await attached;
  return answer;
}

test("attach answers over HTTP/2, whatever connection its load came by", async (t) => {
  const headers = { upgrade: "h2c", "proxy-connection": "close", "http2-settings": "", te: "gzip" };
  assert.deepEqual(await ask(t, () => Response.json(1, { headers })), { status: 200, text: "1" });
});

test("attach never rejects over HTTP/2, and a broken body does not pass for whole", async (t) => {
  const logged = t.mock.method(console, "error", () => {});
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(bytesOf("1\n")),
    pull: (controller) => controller.error(new Error("upstream broke")),
  });
  const headers = { "content-type": "application/x-ndjson" };
  assert.equal((await ask(t, () => new Response(body, { headers }))).isBroken, true);
  assert.equal((await ask(t, () => Promise.reject(new Error("no database")))).status, 500);
  const unsendable = (res) => res.setHeader("x-name", "李");
  assert.equal((await ask(t, () => Response.json(1), unsendable)).isBroken, true);
  assert.equal(logged.mock.callCount(), 3);
});
