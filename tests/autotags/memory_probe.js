// Tracks 100,000 distinct statements of 1 kB, each with a key of its own, and prints how many tags
// they got. To take seconds and not minutes, they share the database's answers to the first.
import process from "node:process";
import pg from "pg";
import { postgresTags } from "../../autotags.ts";

const answers = new Map();
class Client extends pg.Client {
  query(config, ...rest) {
    if (rest.some((argument) => typeof argument === "function")) {
      return super.query(config, ...rest);
    }
    const kind = (config.text ?? config).slice(0, 30);
    if (!answers.has(kind)) answers.set(kind, super.query(config, ...rest));
    return answers.get(kind);
  }
}

const pool = new pg.Pool({ connectionString: process.argv[2], Client });
const auto = await postgresTags(pool, { pollInterval: 60_000 });
const client = await pool.connect();
const distinct = new Set();
for (let n = 0; n < 100_000; n++) {
  const sql = `select * from issues where id = $1 -- ${String(n).padStart(1000, "0")}`;
  const { tags } = await auto.track(() => client.query(sql, [n]));
  distinct.add(parseInt(tags[0].slice(-12), 16));
}
console.log(`${distinct.size}`);
client.release();
await auto.close();
await pool.end();
