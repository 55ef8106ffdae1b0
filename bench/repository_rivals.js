// One sorted list, set up in each library. A rival is `(rows, limit) => Promise<List>`, where a List
// has `write(row)`, `shown()` for the array last delivered, and `close()`.
import { Buffer } from "node:buffer";
import { fileURLToPath } from "node:url";
import { BTreeIndex, createCollection, createLiveQueryCollection } from "@tanstack/db";
import { build, stop } from "esbuild";
import { moduleFolders } from "../tests/support/packaging.js";
import { Repository } from "../repository.ts";

export const entities = { rows: { id: "id" } };
export const order = (left, right) => left.score - right.score;

// Its imports lack file extensions, so it runs only through a bundler.
const { outputFiles } = await build({
  stdin: {
    contents: `export { Repository } from "entity-repository";`,
    resolveDir: fileURLToPath(new URL("..", import.meta.url)),
  },
  nodePaths: moduleFolders,
  bundle: true,
  format: "esm",
  write: false,
});
await stop();
export const { Repository: PeerRepository } = await import(
  `data:text/javascript;base64,${Buffer.from(outputFiles[0].text).toString("base64")}`
);

async function listIn(repository, rows, options) {
  const query = repository.listQuery("rows", options, () => Promise.resolve(rows));
  let shown;
  query.$records.subscribe((records) => shown = records);
  await new Promise((resolve) =>
    query.$status.subscribe((it) => it.status === "idle" && resolve())
  );
  return {
    write: (row) => repository.set("rows", row),
    shown: () => shown,
    close: () => query.dispose(),
  };
}

export function freshet(rows, limit) {
  return listIn(new Repository({ entities }), rows, { order, limit });
}

/** It has no limit. With `prefilled`, the table gets the rows first, which skips the slow load. */
export function entityRepository(rows, { prefilled = false } = {}) {
  const repository = new PeerRepository({ entities });
  if (prefilled) repository.multiSet("rows", rows);
  return listIn(repository, rows, { order });
}

/** Writes go through the sync interface, which skips its optimistic transactions. */
export async function tanstack(rows, limit) {
  let sync;
  const collection = createCollection({
    getKey: (row) => row.id,
    startSync: true,
    sync: {
      rowUpdateMode: "full",
      sync(controls) {
        sync = controls;
        sync.begin();
        for (const value of rows) sync.write({ type: "insert", value });
        sync.commit();
        sync.markReady();
      },
    },
  });
  // The index is what its docs advise for `orderBy` with `limit`, and this type for many writes.
  if (limit) collection.createIndex((row) => row.score, { indexType: BTreeIndex });
  const query = createLiveQueryCollection((builder) => {
    const sorted = builder.from({ row: collection }).orderBy(({ row }) => row.score);
    return limit ? sorted.limit(limit) : sorted;
  });
  await query.preload();
  let shown = query.toArray;
  const subscription = query.subscribeChanges(() => shown = query.toArray);
  return {
    write(value) {
      sync.begin();
      sync.write({ type: "update", value });
      sync.commit();
    },
    shown: () => shown,
    async close() {
      subscription.unsubscribe();
      await query.cleanup();
      await collection.cleanup();
    },
  };
}
