// The code in docs/postgres.md, for tests to run.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { transformSync } from "esbuild";

const page = readFileSync(new URL("../../../docs/postgres.md", import.meta.url), "utf8");
const MODULES = {
  "@freshet/freshet/server": import.meta.resolve("../../../server.ts"),
  pg: import.meta.resolve("pg"),
};

/** The one block of code that holds `text`. */
export function blockWith(text) {
  const blocks = [...page.matchAll(/^```\w+\n([^]*?)^```$/gm)].map(([, code]) => code)
    .filter((code) => code.includes(text));
  assert.equal(blocks.length, 1, `blocks with ${text}`);
  return blocks[0];
}

/** That block of TypeScript, as a URL to import. */
export function moduleWith(text) {
  const code = transformSync(blockWith(text), { loader: "ts" }).code
    .replace(/from "(.+)"/g, (_, name) => `from "${MODULES[name] ?? name}"`);
  return `data:text/javascript,${encodeURIComponent(code)}`;
}
