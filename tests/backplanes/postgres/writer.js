// Makes the writes that are still to be made, up to a number. Each item has a hundred in a row, so
// no later invalidation makes up for the loss of its last.
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";

const [url, last] = process.argv.slice(2);

async function writeAll(client) {
  for (;;) {
    const [, { rows: [write] }] = await client.query(`begin;
      update writes set done = true where n = (
        select n from writes where not done and n <= ${last} order by n limit 1 for update skip locked
      ) returning n, (n - 1) / 100 as item`);
    if (!write) return await client.query("rollback");
    await client.query(
      "with change as (update items set value = value + 1 where id = $1) select freshet_invalidate($2)",
      [write.item, [`item:${write.item}`, `write:${write.n}`]],
    );
    await client.query("commit");
  }
}

async function work() {
  for (;; await sleep(50)) {
    const client = new pg.Client(url).on("error", () => {});
    await client.connect().then(() => writeAll(client)).catch(() => {});
    await client.end();
  }
}

console.log("writing");
process.stdin.on("end", () => process.exit()).resume();
await Promise.all([work(), work()]);
