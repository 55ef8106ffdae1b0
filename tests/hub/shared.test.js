import assert from "node:assert/strict";
import { test } from "node:test";
import { CacheHub } from "../../server.ts";

test("a shared hub is made once for each name", async () => {
  const hub = CacheHub.shared("one", () => new CacheHub());
  const other = CacheHub.shared("two", () => new CacheHub());
  assert.equal(CacheHub.shared("one", () => assert.fail("It was made again")), hub);
  assert.notEqual(other, hub);
  assert.throws(() => CacheHub.shared("three", { history: 5 }), /expected a name and a function/);
  await Promise.all([hub.close(), other.close()]);
});

test("a closed hub's refusal ends its socket, so that the server can stop", async () => {
  const hub = new CacheHub({ maxConnections: 0 });
  const refusal = () => hub.respond(new Request("http://localhost/events")).headers;
  assert.equal(refusal().get("connection"), null);
  await hub.close();
  assert.equal(refusal().get("connection"), "close");
});
