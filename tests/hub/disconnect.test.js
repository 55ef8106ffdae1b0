import assert from "node:assert/strict";
import { test } from "node:test";
import FakeTimers from "@sinonjs/fake-timers";
import { createClient } from "../../mod.ts";
import { serve } from "../support/serve.js";
import { until } from "../support/until.js";
import { errorsIn, headOf, hubFor, join, recorder } from "./listen.js";
import { listenToSocket, serveSockets } from "./sockets.js";

const ANN = { channels: ["ann", "team"] };
const BOB = { channels: ["bob", "team"] };

test("disconnect ends a channel's streams between the events around it", async (t) => {
  const hub = hubFor(t);
  const cursor = await headOf(hub);
  const anns = [join(hub, "", ANN), join(hub, "", { ...ANN, interests: ["before", "after"] })];
  const others = [join(hub, "", BOB), join(hub)];
  hub.invalidate(["before"], { to: "team" });
  hub.disconnect({ channel: "ann" });
  hub.invalidate(["after"], { to: "team" });
  await hub.broadcast("note", "end");
  for (const stream of anns) {
    await stream.done;
    assert.deepEqual(stream.story(), ["reset", `invalidate ["before"]`]);
  }
  await Promise.all(others.map((stream) => stream.next("note")));
  const all = [`invalidate ["before"]`, `invalidate ["after"]`, "note end"];
  assert.deepEqual(others[0].story(), ["reset", ...all]);
  assert.deepEqual(others[1].story(), ["reset", "note end"]);
  assert.equal(hub.size, 2);

  // A member who may come back is replayed what she missed, and is not ended again.
  const back = join(hub, cursor, ANN);
  await back.verdict();
  assert.deepEqual([back.story(), hub.size], [[...all, "resumed"], 3]);
});

test("disconnect ends WebSockets and an application's own streams", async (t) => {
  const hub = hubFor(t);
  const server = await serveSockets({
    accept: (socket) => hub.accept(socket, ANN),
    leave: (socket) => hub.removeConnection(socket),
  });
  t.after(server.close);
  const socket = listenToSocket(t, server.socketUrl);
  await socket.verdict();
  const [closable, endless] = [
    { ...recorder(), close: () => closable.isClosed = true },
    recorder(),
  ];
  for (const stream of [closable, endless]) hub.addConnection(stream, ANN);
  await hub.disconnect({ channel: "team" });
  await hub.invalidate(["after"]);
  await socket.done;
  await until(() => closable.isClosed);
  assert.deepEqual([hub.size, socket.story()], [0, ["reset"]]);
  assert.deepEqual([closable.names(), endless.names()], [["reset"], ["reset", "reset"]]);
});

test("a disconnected client authenticates again, and hears only its new channels", async (t) => {
  const hub = hubFor(t);
  let channels = ANN.channels;
  const server = await serve((request) => hub.respond(request, { channels }));
  const client = createClient({ baseUrl: server.url, storage: false });
  t.after(() => (client.close(), server.close()));
  const notes = [];
  (await client.connect("/events")).on("note", (data) => notes.push(data));
  await until(() => hub.size);
  channels = ["ann"];
  await hub.disconnect({ channel: "ann" });
  await hub.broadcast("note", "secret", { to: "team" });
  await until(() => hub.stats.accepted === 2);
  await hub.broadcast("note", "hers", { to: "ann" });
  await until(() => notes.length);
  assert.deepEqual(notes, ["hers"]);
});

test("disconnect refuses anything but one channel, and ends nobody", async (t) => {
  errorsIn(t);
  const hub = hubFor(t);
  join(hub, "", ANN);
  const wrong = [undefined, "ann", {}, { to: "ann" }, { channel: "" }, { channel: ["ann"] }];
  for (const options of wrong) {
    await assert.rejects(hub.disconnect(options), /Cannot disconnect: .*\{ channel: .*, received/);
  }
  await assert.rejects(hub.disconnect({ channel: "a".repeat(2 ** 20 + 1) }), /at most 1048576/);
  await assert.rejects(hub.broadcast("freshet-disconnect", "ann"), /only the hub itself/);
  assert.equal(hub.size, 1);
});

/** A hub whose log the test plays. `published` gathers what the hub sends to it. */
function scripted(t) {
  const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout"] });
  t.after(() => clock.uninstall());
  const log = { published: [], clock };
  const backplane = {
    follow: (follower) => log.follower = follower,
    publish: (events) => Promise.resolve(log.published.push(...events)),
  };
  log.hub = hubFor(t, { backplane, heartbeat: 0 });
  log.follower.start("0", []);
  return log;
}

test("a hub obeys its own order before it sends anything in an outage", async (t) => {
  const { hub, follower, clock } = scripted(t);
  const [ann, bob] = [recorder(), recorder()];
  hub.addConnection(ann, ANN);
  hub.addConnection(bob, BOB);
  // The link fails with the order on its way.
  await hub.disconnect({ channel: "ann" });
  follower.lose();
  await clock.tickAsync(2000);
  assert.equal(hub.size, 1);
  hub.invalidate(["before"], { to: "team" });
  hub.disconnect({ channel: "bob" });
  hub.invalidate(["after"], { to: "team" });
  await clock.tickAsync(10);
  const tagsOf = ({ messages }) => messages.filter(({ event }) => event === "invalidate");
  assert.deepEqual([tagsOf(ann), tagsOf(bob).map(({ data }) => data)], [[], [`["before"]`]]);
  assert.equal(hub.size, 0);
});

test("an order ends a stream that still waits for its replay", async (t) => {
  const { hub, follower, published } = scripted(t);
  await hub.disconnect({ channel: "ann" });
  follower.lose();
  const stream = join(hub, "0", ANN);
  follower.deliver([{ ...published[0], id: "1" }, { event: "note", data: "", to: "ann", id: "2" }]);
  await stream.done;
  assert.deepEqual(stream.story(), []);
});

test("a gap ends every stream with a channel, but only where disconnect is used", async (t) => {
  const { hub, follower, published } = scripted(t);
  hub.addConnection(recorder(), BOB);
  hub.addConnection(recorder());
  follower.start("5", []);
  assert.equal(hub.size, 2);
  await hub.disconnect({ channel: "ann" });
  follower.deliver([{ ...published[0], id: "6" }]);
  assert.equal(hub.size, 2);
  follower.start("9", []);
  assert.equal(hub.size, 1);
});

test("a log that loses an order's empty `to` still shows it to no client", async (t) => {
  const { hub, follower, published } = scripted(t);
  const live = join(hub);
  await hub.disconnect({ channel: "ann" });
  follower.deliver([{ ...published[0], to: undefined, id: "1" }]);
  const replayed = join(hub, "0");
  await hub.close();
  await Promise.all([live.done, replayed.done]);
  assert.deepEqual([live.story(), replayed.story()], [["reset"], ["resumed"]]);
});
