import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { blockWith, ENTRIES } from "../tests/support/manual.js";
import { moduleFolders } from "../tests/support/packaging.js";

/** All that the application in a block of the first guide imports from Freshet. */
function importsOfGuide(text) {
  const imports = blockWith("getting-started.md", text).matchAll(
    /^import (.+) from "(@fresh.+)"/gm,
  );
  return [...imports].map(([, names, entry]) => `export ${names} from "${ENTRIES[entry]}";`).join(
    "",
  );
}

/** Each set of imports, with the size in bytes above which CI fails. */
export const IMPORTS = {
  "fetch + connect": {
    source: 'export { connect, fetch } from "./mod.ts"',
    budget: 29_500,
  },
  "createClient": { source: 'export { createClient } from "./mod.ts"', budget: 35_500 },
  "connect + ClientProvider + useFetch": {
    source: `export { connect } from "./mod.ts";
      export { ClientProvider, useFetch } from "./react.ts"`,
    budget: 36_500,
  },
  "The application of Getting started": {
    source: importsOfGuide("return <ul>"),
    budget: 36_500,
  },
  "The same, with its outbox": { source: importsOfGuide("createOutbox("), budget: 59_000 },
  "Repository, with its rxjs": {
    source: 'export { Repository } from "./repository.ts"',
    budget: 8600,
  },
};

export const PEERS = {
  "TanStack Query: QueryClient + QueryObserver": {
    source: 'export { QueryClient, QueryObserver } from "@tanstack/query-core"',
  },
  "TanStack Query for React": {
    source: 'export { QueryClient, QueryClientProvider, useQuery } from "@tanstack/react-query"',
  },
  "TanStack Query for React, with its persister": {
    source: `export { QueryClient, useQuery } from "@tanstack/react-query";
      export { PersistQueryClientProvider } from "@tanstack/react-query-persist-client";
      export { createAsyncStoragePersister } from "@tanstack/query-async-storage-persister"`,
  },
  "SWR": { source: 'export { default } from "swr"' },
};

/** Bundles `source`. Returns its gzipped size, and the files that left code in it. */
export async function weigh(source) {
  const root = fileURLToPath(new URL("..", import.meta.url));
  const { outputFiles, metafile } = await build({
    stdin: { contents: source, resolveDir: root },
    absWorkingDir: root,
    nodePaths: moduleFolders,
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2022",
    external: ["react", "preact"],
    metafile: true,
    write: false,
  });
  const { inputs } = Object.values(metafile.outputs)[0];
  return {
    bytes: gzipSync(outputFiles[0].contents, { level: 9 }).length,
    files: Object.keys(inputs).filter((file) => inputs[file].bytesInOutput),
  };
}
