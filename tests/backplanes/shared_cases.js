// Cases that hold for Redis and PostgreSQL alike. `node` starts a hub that has a link of its own.
import assert from "node:assert/strict";
import { headOf } from "../hub/listen.js";
import { joined, recovery } from "../support/backplanes.js";
import { until } from "../support/until.js";

const MIB = 2 ** 20;
const [ANN, BOB] = [{ channels: ["ann", "team"] }, { channels: ["bob", "team"] }];

async function cut({ link, hub }) {
  link.cut();
  await until(() => !hub.stats.reachable);
}

export const SHARED_CASES = {
  async "disconnect ends a channel's streams on every hub, in its turn"({ node }) {
    const hubs = [(await node()).hub, (await node()).hub];
    const anns = await Promise.all(hubs.map((hub) => joined(hub, "", ANN)));
    const bob = await joined(hubs[1], "", BOB);
    hubs[0].broadcast("note", "before", { to: "team" });
    await hubs[0].disconnect({ channel: "ann" });
    await hubs[1].broadcast("note", "after", { to: "team" });
    await until(() => anns.every(({ ended }) => ended) && bob.story().includes("note after"));
    for (const ann of anns) assert.deepEqual(ann.story(), ["reset", "note before"]);
    assert.deepEqual(bob.story(), ["reset", "note before", "note after"]);
  },

  async "a hub that was away obeys the orders that it missed"({ node }) {
    const [steady, away] = [await node(), await node()];
    const [ann, bob] = [await joined(away.hub, "", ANN), await joined(away.hub, "", BOB)];
    await cut(away);
    await steady.hub.disconnect({ channel: "ann" });
    await steady.hub.broadcast("note", "after", { to: "team" });
    away.link.mend();
    await bob.next("note");
    await ann.done;
    assert.ok(!ann.story().includes("note after"));
  },

  async "orders that do not fit among a hub's unsent events still end their streams"({ node }) {
    const [steady, away] = [await node(), await node({ maxLength: 3 })];
    const [ann, visitor] = [await joined(steady.hub, "", ANN), await joined(steady.hub)];
    await cut(away);
    for (const channel of ["ann", "a", "b", "c"]) await away.hub.disconnect({ channel });
    away.link.mend();
    await recovery(visitor);
    await until(() => ann.ended);
    assert.equal(steady.hub.size, 1);
  },

  async "stats and onEvent follow an outage"({ node }) {
    const shaky = await node();
    await until(() => shaky.hub.stats.reachable);
    const earlier = shaky.hub.stats.outages;
    const events = [];
    shaky.hub.onEvent((event) => events.push(event));
    await cut(shaky);
    for (const tag of ["a", "b"]) await shaky.hub.invalidate([tag]);
    assert.equal(shaky.hub.stats.unsent, 2);
    shaky.link.mend();
    await until(() => shaky.hub.stats.received === 2 && events.at(-1).type === "recovery");
    // A busy machine may add an outage of its own, before this one or after it.
    const { reachable, unsent, outages } = shaky.hub.stats;
    assert.deepEqual([reachable, unsent, outages - earlier], [true, 0, events.length / 2]);
    assert.match(events.map(({ type }) => `${type} `).join(""), /^(outage recovery )+$/);
    assert.ok(shaky.errors.some(({ cause }) => cause === events[0].error));
  },

  // A command has five seconds, in which a slow link carries only a few megabytes.
  async "events that were held in an outage travel in small batches, both ways"({ node }) {
    const [steady, shaky] = [await node(), await node()];
    await cut(shaky);
    for (let n = 0; n < 1000; n++) shaky.hub.broadcast("note", `${n}`.padEnd(5000));
    await until(() => shaky.hub.stats.unsent === 1000);
    shaky.link.mend();
    for (const { hub, link } of [steady, shaky]) {
      await until(() => hub.stats.received >= 1000, 50_000);
      assert.ok(link.longestTurn < MIB, `${link.longestTurn} bytes`);
    }
  },

  async "a new hub reads a log of large events in small pages, and only what it can keep"(
    { node },
  ) {
    const { hub } = await node();
    for (let n = 0; n < 120; n++) await hub.broadcast("note", "x".repeat(400_000));
    await until(() => hub.stats.received >= 120, 50_000);
    const cursor = await headOf(hub);
    await hub.invalidate(["last"]);
    const late = await node({ history: 1000 });
    assert.deepEqual((await joined(late.hub, cursor)).story(), [`invalidate ["last"]`, "resumed"]);
    assert.ok(late.link.longestTurn < 2 * MIB, `${late.link.longestTurn} bytes`);
    // Each page begins with the last entry of the page before.
    assert.ok(late.link.bytes < 1.6 * 34 * MIB, `${late.link.bytes} bytes`);
  },

  async "a hub holds no more unsent text than a history would, and then resets"({ node }) {
    const [steady, shaky] = [await node(), await node()];
    const stream = await joined(steady.hub);
    await cut(shaky);
    const data = "x".repeat(MIB);
    for (let n = 0; n < 32; n++) await shaky.hub.broadcast("note", data);
    assert.equal(shaky.hub.stats.unsent, 1);
    shaky.link.mend();
    await recovery(stream);
  },
};
