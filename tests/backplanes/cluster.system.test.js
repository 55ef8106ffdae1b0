import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { run } from "../hub/processes.js";
import { balancer } from "../support/backplanes.js";
import { startRedis, withRedis } from "../support/redis.js";
import { until } from "../support/until.js";

const NAMES = ["busy", ...Array.from({ length: 18 }, (_, n) => `once${n}`)];

test(
  "clients of three hubs stay current as one is killed and Redis restarts",
  withRedis,
  async (t) => {
    const redis = await startRedis();
    const folder = mkdtempSync(join(tmpdir(), "freshet-cluster-"));
    const hubs = [["Node", "redis"], ["Deno", "ioredis"], ["Bun", "redis"]]
      .map(([runtime, driver]) => run(t, runtime, "cluster_server.js", driver, redis.url, folder));
    t.after(redis.close);
    t.after(() => rmSync(folder, { recursive: true }));
    const ports = await Promise.all(hubs.map(({ line }) => line));
    const baseUrl = `http://127.0.0.1:${ports[0]}`;

    const wentBack = [];
    const users = await Promise.all([0, 1, 2, 3, 4, 5].map(async (index) => {
      const client = createClient({ baseUrl, storage: false, fetch: balancer(ports, index) });
      t.after(client.close);
      const user = { shown: {}, verdicts: [] };
      const connection = await client.connect("/events", { trust: index < 3 });
      for (const name of ["resumed", "reset"]) connection.on(name, () => user.verdicts.push(name));
      await until(() => user.verdicts.length);
      for (const name of NAMES) {
        client.fetch(`/${name}`).json().observe((value) => {
          if (value < user.shown[name]) wentBack.push({ index, name, value });
          user.shown[name] = value;
        }, () => {});
      }
      return user;
    }));

    const truth = Object.fromEntries(NAMES.map((name) => [name, 0]));
    let writes = 0;
    async function write(name) {
      const body = `${++writes}`;
      const send = balancer(ports, writes);
      assert.equal(
        (await send(new Request(`${baseUrl}/${name}`, { method: "PUT", body }))).status,
        204,
      );
      truth[name] = Number(body);
    }
    // These are written once each, so no later invalidation can make up for a lost one.
    const unwritten = NAMES.slice(1);
    const writeSome = async () => {
      for (const name of unwritten.splice(0, 3)) await write(name);
    };
    const current = (names) =>
      until(() => users.every(({ shown }) => names.every((name) => shown[name] === truth[name])));
    await current(NAMES);

    let busy = true;
    const traffic = (async () => {
      while (busy && writes < 5000) {
        await write("busy");
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    })();
    try {
      await Promise.all([writeSome(), hubs[0].kill()]);
      await writeSome();
      await current(NAMES.slice(1));
      for (const { verdicts } of [users[0], users[3]]) {
        await until(() => verdicts.includes("resumed"));
      }

      await Promise.all([writeSome(), redis.kill()]);
      await writeSome();
      await Promise.all([writeSome(), redis.start()]);
      await current(NAMES.slice(1));
      await writeSome();
    } finally {
      busy = false;
      await traffic;
    }
    await current(NAMES);
    assert.deepEqual([unwritten, wentBack], [[], []]);
  },
);
