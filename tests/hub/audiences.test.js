import assert from "node:assert/strict";
import { test } from "node:test";
import { headOf, hubFor, join } from "./listen.js";

test("an event sent to a channel reaches its members only, live and in replay", async (t) => {
  const hub = hubFor(t);
  const cursor = await headOf(hub);
  const memberships = [["ann", "team"], ["bob", "team"], ["*"], undefined];
  const live = memberships.map((channels) => join(hub, cursor, { channels }));
  hub.invalidate(["mine"], { to: "ann" });
  hub.preloadHint(["/ours"], { to: "team" });
  await hub.broadcast("note", "all");
  await hub.broadcast("note", "his", { to: "bob" });
  const replayed = memberships.map((channels) => join(hub, cursor, { channels }));
  await hub.close();
  const expected = [
    [`invalidate ["mine"]`, `preload ["/ours"]`, "note all"],
    [`preload ["/ours"]`, "note all", "note his"],
    ["note all"],
    ["note all"],
  ];
  for (const [index, story] of expected.entries()) {
    await Promise.all([live[index].done, replayed[index].done]);
    assert.deepEqual(live[index].story(), ["resumed", ...story]);
    assert.deepEqual(replayed[index].story(), [...story, "resumed"]);
  }
});

test("interests narrow an invalidation to the tags and patterns that could touch them", async (t) => {
  const cases = [
    [["post:*"], ["post:1", "user:1", "post"], ["post:1"]],
    [["post:1"], ["post:*", "*:1", "post:1*", "post:2*", "u*"], ["post:*", "*:1", "post:1*"]],
    [["post:*:likes"], ["p*", "post:1:*", "p*s", "p*z", "posts*"], ["p*", "post:1:*", "p*s"]],
    [["a*b*c"], ["a*x*c", "ac", "abc"], ["a*x*c", "abc"]],
    [["a", "b"], ["b", "c", "*"], ["b", "*"]],
    [["post:*"], ["/api/posts/1", "/api/*"], ["/api/posts/1", "/api/*"]],
    [["post:*"], ["user:1"]],
    [[], ["user:1"]],
  ];
  for (const [interests, tags, heard] of cases) {
    const hub = hubFor(t);
    const cursor = await headOf(hub);
    const live = join(hub, cursor, { interests });
    await hub.invalidate(tags);
    await hub.preloadHint(["next"]);
    const replayed = join(hub, cursor, { interests });
    await hub.close();
    await Promise.all([live.done, replayed.done]);
    const story = [...heard ? [`invalidate ${JSON.stringify(heard)}`] : [], `preload ["next"]`];
    assert.deepEqual(live.story(), ["resumed", ...story]);
    assert.deepEqual(replayed.story(), [...story, "resumed"]);
  }
});

test("the scope is the same on any hub for the same subscription, and names no channel", async (t) => {
  const terms = async (subscription) =>
    JSON.parse((await join(hubFor(t), "unknown", subscription).verdict()).data);
  const different = await Promise.all([
    {},
    { channels: ["secret"] },
    { channels: ["secret", "b"] },
    { channels: ["secret,b"] },
    { interests: ["secret"] },
    { interests: [] },
  ].map(terms));
  assert.equal(new Set(different.map(({ scope }) => scope)).size, different.length);
  assert.doesNotMatch(JSON.stringify(different[1]), /secret/);
  assert.deepEqual(different[4].interests, ["secret"]);
  assert.deepEqual(await terms({ channels: ["b", "secret", "b"] }), different[2]);
  assert.deepEqual(await terms({ channels: [], interests: ["a", "*"] }), different[0]);
});
