import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { test } from "node:test";
import ts from "typescript";
import { IMPORTS, weigh } from "../../bench/size_imports.js";
import { tool } from "../support/packaging.js";

const root = new URL("../../", import.meta.url);
const read = (path) => readFileSync(new URL(path, root), "utf8");
const sources = readdirSync(new URL("src", root), { recursive: true }).filter((path) =>
  path.includes(".")
).map((path) => `src/${path}`);

/** What each room may import, besides all that those rooms may. */
const NEEDS = {
  runtime: [],
  wire: ["runtime"],
  http: ["wire"],
  storage: ["http"],
  session: ["storage"],
  cache: ["session"],
  writes: ["cache"],
  outbox: ["writes"],
  live: ["cache"],
  client: ["outbox", "live"],
  query: ["hydration"],
  pages: ["query"],
  hydration: ["client"],
  bindings: ["pages", "entities"],
  devtools: ["client"],
  entities: [],
  hub: ["wire"],
  backplanes: ["hub"],
  responses: ["wire"],
  autotags: ["backplanes", "responses"],
};
const PACKAGES = {
  autotags: ["node:async_hooks"],
  live: ["eventsource-parser"],
  bindings: ["react", "preact", "vue", "rxjs"],
  entities: ["rxjs"],
};

const reachOf = (room) => [room, ...NEEDS[room].flatMap(reachOf)];

/** The files and packages that a file imports, for their types too. */
function importsOf(path) {
  return ts.preProcessFile(read(path)).importedFiles.map(({ fileName }) =>
    fileName.startsWith(".") ? posix.join(posix.dirname(path), fileName) : fileName
  );
}

/** The first circle in a graph, as the path around it. */
function circleIn(nodes, edgesOf) {
  const done = new Set();
  const visit = (node, trail) => {
    if (trail.includes(node)) return [...trail.slice(trail.indexOf(node)), node];
    if (done.has(node)) return;
    done.add(node);
    return edgesOf(node).reduce((found, next) => found ?? visit(next, [...trail, node]), undefined);
  };
  return nodes.reduce((found, node) => found ?? visit(node, []), undefined);
}

test("folders under src are flat, and imports run one way", () => {
  assert.deepEqual(
    [...new Set(sources.map((path) => posix.dirname(path).slice(4)))].sort(),
    Object.keys(NEEDS).sort(),
  );
  for (const path of sources) {
    const room = path.split("/")[1];
    const allowed = [...reachOf(room), ...PACKAGES[room] ?? []];
    for (const imported of importsOf(path)) {
      const target = imported.replace(/^src\//, "").split("/")[0];
      assert.ok(allowed.includes(target), `${path} imports ${imported}`);
    }
  }
});

test("no file imports another in a circle, even for its types", () => {
  const filesOf = (path) => importsOf(path).filter((imported) => imported.startsWith("src/"));
  assert.equal(circleIn(sources, filesOf), undefined);
  const closed = (path) =>
    path === "src/wire/pattern.ts" ? ["src/cache/journal.ts"] : filesOf(path);
  assert.ok(circleIn(sources, closed).includes("src/wire/pattern.ts"));
});

test("the architecture page names only files that exist, and every room", () => {
  const page = read("docs/architecture.md");
  const named = [...page.matchAll(/`(\w+\/\w+\.ts)`/g)].map(([, path]) => `src/${path}`);
  assert.ok(named.length > 20);
  assert.deepEqual(named.filter((path) => !sources.includes(path)), []);
  assert.deepEqual(Object.keys(NEEDS).filter((room) => !page.includes(`| \`${room}\``)), []);
});

test("shipped code names no runtime", () => {
  for (const path of sources) {
    const visit = (node) => {
      assert.ok(
        !ts.isIdentifier(node) || !/^(Deno|Bun|process|Buffer)$/.test(node.text),
        `${path} names ${node.text}`,
      );
      ts.forEachChild(node, visit);
    };
    visit(ts.createSourceFile(path, read(path), ts.ScriptTarget.Latest));
  }
});

const HOOKS =
  "ClientProvider HydrationBoundary createRepositoryContext useClient useConnection useFetch useFetchAll useMutation useOutbox usePages useQueries useQuery";
const EXPORTS = {
  "mod.ts":
    "HttpError RequestError clear configure connect createClient createOutbox createPages createQuery defineQuery dehydrate deltas fetch hydrate invalidate loadQuery mutate peek preload request",
  "autotags.ts": "postgresTags sqliteTags",
  "server.ts":
    "CacheHub SharedResponses idempotent idempotentMiddleware isSameUser postgresBackplane postgresSchema redisBackplane streamSSE tagged",
  "repository.ts": "ListQuery RecordQuery Repository createEntityLoader optimistic",
  "react.ts": HOOKS,
  "preact.ts": HOOKS,
  "vue.ts": "clientPlugin useClient useConnection useMutation useOutbox usePages useQuery",
  "devtools.ts": "mountInspector",
};

for (const [entry, names] of Object.entries(EXPORTS)) {
  test(`${entry} is a list of exports, of exactly what is promised`, async () => {
    assert.equal(Object.keys(await import(new URL(entry, root))).sort().join(" "), names);
    const { statements } = ts.createSourceFile(entry, read(entry), ts.ScriptTarget.Latest);
    const isDirective = (statement) => statement.expression?.text === "use client";
    assert.ok(statements.every((each) => ts.isExportDeclaration(each) || isDirective(each)));
  });
}

for (const [name, { source, budget }] of Object.entries(IMPORTS)) {
  test(`${name} stays within ${budget} bytes, and holds nothing that it does not use`, async (t) => {
    const { bytes, files } = await weigh(source);
    t.diagnostic(`${bytes} bytes`);
    assert.ok(bytes <= budget, `${bytes} bytes`);
    const foreign = source.includes("Repository")
      ? /src\/(?!entities)/
      : /rxjs|src\/(entities|hub|devtools)/;
    assert.deepEqual(files.filter((file) => foreign.test(file)), []);
  });
}

test("importing every entry starts no timer, request, listener or channel", () => {
  const program = `
    const used = [];
    for (const name of ["setTimeout", "setInterval", "fetch", "addEventListener", "BroadcastChannel"]) {
      globalThis[name] = function () { used.push(name); };
    }
    Object.defineProperty(globalThis, "caches", { get: () => used.push("caches") });
    for (const entry of ${JSON.stringify(Object.keys(EXPORTS))}) await import("./" + entry);
    console.log(JSON.stringify(used));
  `;
  assert.deepEqual(
    JSON.parse(execFileSync(tool("bun"), ["--eval", program], { cwd: root })),
    [],
  );
});
