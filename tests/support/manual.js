// The code in the manual, for tests to run as it is printed.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { readJson, root } from "./packaging.js";

/** The file of each entry, from the root, by the name that applications import. */
export const ENTRIES = Object.fromEntries(
  Object.entries(readJson(root, "deno.json").exports)
    .map(([entry, file]) => [`@freshet/freshet${entry.slice(1)}`, file]),
);

/** The one block of code on a `page` of docs/ that holds `text`. */
export function blockWith(page, text) {
  const markdown = readFileSync(join(root, "docs", page), "utf8");
  const blocks = [...markdown.matchAll(/^```\w+.*\n([^]*?)^```$/gm)].map(([, code]) => code)
    .filter((code) => code.includes(text));
  assert.equal(blocks.length, 1, `blocks of ${page} with ${text}`);
  return blocks[0];
}

/** That block of TypeScript, as a URL that Node can import. `modules` replaces some of its imports. */
export function moduleWith(page, text, modules = {}) {
  const resolve = (name) =>
    modules[name] ?? import.meta.resolve(ENTRIES[name] ? `../../${ENTRIES[name]}` : name);
  const code = transformSync(blockWith(page, text), { loader: "ts" }).code
    .replace(/from "(.+)"/g, (_, name) => `from "${resolve(name)}"`);
  return `data:text/javascript,${encodeURIComponent(code)}`;
}
