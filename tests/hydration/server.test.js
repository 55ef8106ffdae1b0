// What a page's own code does when it runs in a server render.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient } from "../../mod.ts";

test("making a client reads no clock, which a static render of Next.js forbids", (t) => {
  const { now } = Date;
  Date.now = () => assert.fail("the clock was read");
  t.after(() => Date.now = now);
  for (const options of [{}, { user: "ann" }]) createClient({ storage: false, ...options });
  Date.now = now;
});

test("connect to a path asks nothing and does not reject, but warns", async (t) => {
  const client = createClient({ storage: false, fetch: assert.fail });
  const { warn } = console;
  const warnings = [];
  console.warn = (text) => warnings.push(text);
  t.after(() => console.warn = warn);
  const connection = await client.connect("/api/events");
  assert.equal(connection.state, "connecting");
  connection.onStateChange(assert.fail)();
  connection.close();
  await client.close();
  assert.match(warnings.join(), /does not connect: .*baseUrl, received \/api\/events/);
});
