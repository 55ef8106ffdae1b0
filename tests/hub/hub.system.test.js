import assert from "node:assert/strict";
import { connect } from "node:net";
import { describe, test } from "node:test";
import { listen } from "./listen.js";
import { run, RUNTIMES } from "./processes.js";
import { until } from "../support/until.js";

const timeout = 120_000;

describe("a hub in a process of its own", { concurrency: 3 }, () => {
  test("default Bun.serve does not cut a stream that has no events", { timeout }, async (t) => {
    const { url } = JSON.parse(await run(t, "Bun", "lone_server.js").line);
    const stream = await listen(t, url);
    // Bun's limit is ten seconds, checked every four, so the third heartbeat is past it.
    for (let n = 0; n < 3; n++) await stream.next("heartbeat");
    assert.equal(stream.ended, false);
  });

  for (const runtime of Object.keys(RUNTIMES)) {
    test(
      `${runtime}: readers that stop are dropped, and memory stays flat`,
      { timeout },
      async (t) => {
        const { url, ports } = JSON.parse(await run(t, runtime, "lone_server.js").line);
        const flood = async (megabytes) => (await fetch(`${url}/?flood=${megabytes}`)).json();
        const before = await flood(1);
        for (const port of [...ports, ...ports, ...ports]) {
          const socket = connect(port, "127.0.0.1").on("error", () => {});
          socket.pause().write("GET / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n");
          t.after(() => socket.destroy());
        }
        await until(async () => (await flood(0)).size === 6);
        const after = await flood(64);
        assert.equal(after.size, 0);
        const growth = after.bytes - before.bytes;
        assert.ok(growth < 16 * 2 ** 20, `grew by ${growth} bytes`);
      },
    );

    test(
      `${runtime}: on SIGTERM a server sends what is pending, ends its streams and exits`,
      { timeout },
      async (t) => {
        const { line, exited, terminate } = run(t, runtime, "terminated_server.js");
        const stream = await listen(t, await line);
        await stream.verdict();
        terminate();
        await stream.done;
        assert.deepEqual(stream.story(), ["reset", `invalidate ["pending"]`]);
        assert.deepEqual([stream.error, await exited], [undefined, [0, null]]);
      },
    );

    test(
      `${runtime}: a hub neither keeps a process alive nor crashes it`,
      { timeout },
      async (t) => {
        const { line, exited } = run(t, runtime, "unclosed.js");
        assert.equal(await line, "1");
        assert.deepEqual(await exited, [0, null]);
      },
    );
  }
});
