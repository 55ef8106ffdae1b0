// The shutdown recipe of docs/production.md. Nothing here calls process.exit.
import { createServer } from "node:http";
import process from "node:process";
import { CacheHub } from "../../server.ts";

const hub = new CacheHub({ debounce: 60_000 });
const server = createServer((req, res) => hub.attach(req, res));
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));

process.once("SIGTERM", async () => {
  await hub.close();
  server.close();
  setTimeout(() => server.closeAllConnections(), 5000).unref();
});

await hub.invalidate(["pending"]);
