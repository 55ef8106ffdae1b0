// A database for one test of automatic tags. `library` has Freshet's exports, or a mutant's.
import pg from "pg";
import * as autotags from "../../autotags.ts";
import * as server from "../../server.ts";
import { queryAt, urlOf } from "../support/postgres.js";

export const freshet = { ...server, ...autotags };

let databases = 0;

/** Runs `work` on a new database of the cluster on `port`. Its owner is no superuser. */
export async function withDatabase(port, library, work) {
  const name = `auto${++databases}`;
  if (!(await queryAt(urlOf(port), "select from pg_roles where rolname = 'writer'")).length) {
    await queryAt(
      urlOf(port),
      `create role member; create role auditor; create role guest; create role hub login;
      create role writer login in role member, auditor, guest`,
    );
  }
  await queryAt(urlOf(port), `create database ${name} owner writer`);
  const cleanups = [() => queryAt(urlOf(port), `drop database ${name} with (force)`)];
  const defer = (cleanup) => cleanups.push(cleanup);

  async function connect(user, options) {
    const client = new pg.Client({ connectionString: urlOf(port, name, user), ...options });
    await client.on("error", () => {}).connect();
    defer(() => client.end());
    return client;
  }

  function newPool({ user = "writer", via = port, ...options } = {}) {
    const pool = new pg.Pool({ connectionString: urlOf(via, name, user), ...options });
    defer(() => pool.ending || pool.end());
    return pool.on("error", () => {});
  }

  try {
    const owner = await connect("writer");
    await owner.query(library.postgresSchema());
    return await work({
      ...library,
      name,
      port,
      defer,
      connect,
      newPool,
      /** Runs SQL on a connection that Freshet knows nothing of. */
      sql: async (text, values) => (await owner.query(text, values)).rows,
      /** A pool with automatic tags. */
      async start(options, poolOptions) {
        const pool = newPool(poolOptions);
        const auto = await library.postgresTags(pool, options);
        defer(() => auto.close());
        const tagsOf = async (...query) => (await auto.track(() => pool.query(...query))).tags;
        return { pool, auto, tagsOf };
      },
      /** The tags that were invalidated since the last call. No hub may be running. */
      async sent() {
        const { rows } = await owner.query("delete from freshet_outbox returning message");
        return rows.flatMap(({ message }) => JSON.parse(JSON.parse(message).data));
      },
    });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}
