// Builds dist/ for the npm package: a module and its declarations for each source file, so that
// entries share one copy of everything, and dist/browser/ for pages that have no bundler.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import ts from "typescript";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const read = (path) => readFileSync(path, "utf8");
const entries = Object.values(JSON.parse(read("deno.json")).exports);
const { dependencies, peerDependencies } = JSON.parse(read("package.json"));

rmSync("dist", { recursive: true, force: true });

const { diagnostics, emitSkipped } = ts.createProgram(entries, {
  // Every install from git waits for this build, and `deno check` has seen the types.
  noCheck: true,
  strict: true,
  declaration: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2022,
  rewriteRelativeImportExtensions: true,
  verbatimModuleSyntax: true,
  types: [],
  rootDir: ".",
  outDir: "dist",
}).emit();
if (emitSkipped || diagnostics.length) {
  const details = ts.formatDiagnostics(diagnostics, ts.createCompilerHost({}));
  throw new Error(`Cannot build the package:\n${details}`);
}

// A browser cannot load the modules of rxjs, whose imports have no extension, so they go inside.
await build({
  entryPoints: entries.filter((entry) => !["./server.ts", "./autotags.ts"].includes(entry)),
  external: Object.keys(peerDependencies),
  bundle: true,
  splitting: true,
  minify: true,
  format: "esm",
  target: "es2022",
  outdir: "dist/browser",
});
const licences = {
  "@freshet/freshet": "LICENSE",
  "eventsource-parser": "node_modules/eventsource-parser/LICENSE",
  rxjs: "node_modules/rxjs/LICENSE.txt",
};
writeFileSync(
  "dist/browser/LICENSES.txt",
  ["@freshet/freshet", ...Object.keys(dependencies)]
    .map((name) => `${name}\n\n${read(licences[name])}`).join("\n\n"),
);
