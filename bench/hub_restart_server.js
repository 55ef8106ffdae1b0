// One hub of bench/hub_restart.js. Each team has a version in Redis, which a write adds one to.
import { once } from "node:events";
import { createServer } from "node:http";
import process from "node:process";
import { createClient } from "redis";
import { CacheHub, redisBackplane } from "../server.ts";
import { until } from "../tests/support/until.js";

const { port, redisUrl, maxConnections } = JSON.parse(process.argv[2]);
const redis = await createClient({ url: redisUrl }).connect();
const hub = new CacheHub({ backplane: redisBackplane(redis), maxConnections });

const server = createServer(async (req, res) => {
  const { pathname, searchParams } = new URL(req.url, "http://127.0.0.1");
  const team = `team:${searchParams.get("team")}`;
  if (pathname === "/events") return hub.attach(req, res, { channels: [team] });
  if (pathname === "/version") {
    const version = await redis.get(team) ?? "0";
    return res.writeHead(200, { "cache-tags": team, "cache-control": "no-cache" }).end(version);
  }
  // The further tags let the crowd count and time its events with no request.
  const tags = [team, `${await redis.incr(team)}`, searchParams.get("at")];
  await hub.invalidate(tags, { to: team });
  res.writeHead(204).end();
});

process.once("SIGTERM", async () => {
  await hub.close();
  server.close(() => redis.close().then(() => process.channel.unref()));
  setTimeout(() => server.closeAllConnections(), 5000).unref();
});
process.on("disconnect", () => process.exit(1));
process.on("message", () => {
  const peakRss = process.resourceUsage().maxRSS * 1024;
  process.send({ ...hub.stats, rss: process.memoryUsage.rss(), peakRss });
});

await until(() => hub.stats.reachable);
await once(server.listen({ port, host: "127.0.0.1", backlog: 4096 }), "listening");
process.send("ready");
