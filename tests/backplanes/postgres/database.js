// A database for one test, with hubs and transactions that end when the test does.
import pg from "pg";
import { CacheHub, postgresBackplane, postgresSchema } from "../../../server.ts";
import { headOf } from "../../hub/listen.js";
import { startLink } from "../../support/backplanes.js";
import {
  queryAt,
  startPgBouncer,
  startPostgres,
  urlOf,
  withPgBouncer,
  withPostgres,
} from "../../support/postgres.js";
import { until } from "../../support/until.js";

/** The ways to reach a database, each with the options of its tests. */
export const ROUTES = { direct: withPostgres, PgBouncer: withPgBouncer };

/** A cluster, with the port of each route to it. */
export async function startCluster(options) {
  const server = await startPostgres(options);
  const bouncer = withPgBouncer.skip ? undefined : await startPgBouncer(server.port);
  return {
    server,
    ports: { direct: server.port, PgBouncer: bouncer?.port },
    close: () => Promise.all([bouncer?.close(), server.close()]),
  };
}

let databases = 0;

/** Makes a database that has Freshet's schema. Without `cluster`, it gets a cluster of its own. */
export async function setUp(t, route, cluster) {
  const cleanups = [];
  t.after(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });
  if (!cluster) cleanups.push((cluster = await startCluster()).close);
  const name = `test${++databases}`;
  const directUrl = urlOf(cluster.ports.direct, name);
  const url = urlOf(cluster.ports[route], name);
  await queryAt(urlOf(cluster.ports.direct), `create database ${name}`);
  // Frees the server connections that PgBouncer would keep for it.
  cleanups.push(() =>
    queryAt(urlOf(cluster.ports.direct), `drop database ${name} with (force)`).catch(() => {})
  );
  const query = (text, values) => queryAt(url, text, values);
  await query(postgresSchema());

  async function connect(user) {
    const client = new pg.Client(urlOf(cluster.ports[route], name, user)).on("error", () => {});
    await client.connect();
    cleanups.push(() => client.end());
    return {
      query: async (text, values) => (await client.query(text, values)).rows,
      invalidate: (...values) => client.query("select freshet_invalidate($1, $2)", pair(values)),
    };
  }

  /** A hub with a link of its own. Its pool has no listener for errors, and so must emit none. */
  async function startHub({ user, history, ...options } = {}) {
    const link = await startLink(cluster.ports[route]);
    const pool = new pg.Pool({ connectionString: urlOf(link.port, name, user) });
    const errors = [];
    const onError = (error) => errors.push(error);
    const backplane = postgresBackplane(pool, { pollInterval: 25, onError, ...options });
    const hub = new CacheHub({ backplane, history, heartbeat: 200 });
    cleanups.push(link.close, () => pool.ending || pool.end(), () => hub.close());
    return { hub, link, pool, errors };
  }

  return {
    name,
    url,
    directUrl,
    server: cluster.server,
    defer: (cleanup) => cleanups.push(cleanup),
    query,
    invalidate: (...values) => query("select freshet_invalidate($1, $2)", pair(values)),
    count: async (table) => (await query(`select count(*)::integer from ${table}`))[0].count,
    connect,
    async begin(isolation = "read committed") {
      const connection = await connect();
      await connection.query(`begin isolation level ${isolation}`);
      return connection;
    },
    startHub,
    /** A hub that follows the log. */
    async node(options) {
      const node = await startHub(options);
      await until(() => headOf(node.hub), 30_000);
      return node;
    },
  };
}

const pair = ([tags, channel = null]) => [tags, channel];

/** The tags of each invalidation that a stream has had. */
export function tagsOf(stream) {
  return stream.events.filter(({ event }) => event === "invalidate")
    .map(({ data }) => JSON.parse(data));
}

/** Resolves once a stream has had an invalidation of `tag`. */
export function hears(stream, tag) {
  return until(() => tagsOf(stream).some((tags) => tags.includes(tag)), 30_000);
}
