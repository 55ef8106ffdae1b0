import assert from "node:assert/strict";
import { test } from "node:test";
import { createWorld, offline } from "./support.js";

test("closing the client does not take a waiting write off the screen", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  world.answer = offline;
  await tab.send("a");
  await tab.client.close();
  assert.equal(shown.at(-1), "a");
});
