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

const ALLOWED = {
  wire: [],
  cache: ["wire"],
  live: ["cache", "wire", "eventsource-parser"],
  devtools: ["live", "cache", "wire"],
  hooks: ["live", "cache", "wire", "entities", "rxjs", "react", "preact"],
  hub: ["wire"],
  backplanes: ["hub", "wire"],
  responses: ["hub", "wire"],
  entities: ["rxjs"],
};

test("folders under src are flat, and imports run one way", () => {
  assert.deepEqual(
    [...new Set(sources.map((path) => posix.dirname(path).slice(4)))].sort(),
    Object.keys(ALLOWED).sort(),
  );
  for (const path of sources) {
    const folder = path.split("/")[1];
    for (const { fileName } of ts.preProcessFile(read(path)).importedFiles) {
      const target = fileName.startsWith(".")
        ? posix.join(folder, fileName).split("/")[0]
        : fileName.split("/")[0];
      assert.ok([folder, ...ALLOWED[folder]].includes(target), `${path} imports ${fileName}`);
    }
  }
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

const HOOKS = "ClientProvider createRepositoryContext useClient useConnection useFetch useMutation";
const EXPORTS = {
  "mod.ts":
    "HttpError RequestError clear configure connect createClient createPages dehydrate fetch hydrate invalidate mutate peek preload request",
  "server.ts": "CacheHub redisBackplane streamSSE tagged",
  "repository.ts": "ListQuery RecordQuery Repository createEntityLoader optimistic",
  "react.ts": HOOKS,
  "preact.ts": HOOKS,
  "devtools.ts": "mountInspector",
};

for (const [entry, names] of Object.entries(EXPORTS)) {
  test(`${entry} is a list of exports, of exactly what is promised`, async () => {
    assert.equal(Object.keys(await import(new URL(entry, root))).sort().join(" "), names);
    const { statements } = ts.createSourceFile(entry, read(entry), ts.ScriptTarget.Latest);
    assert.ok(statements.every(ts.isExportDeclaration));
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
