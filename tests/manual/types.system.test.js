import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { copyWithModules, readJson, root, run, tool } from "../support/packaging.js";

const FENCE = /^( *)(`{3,})(\w*) ?(.*)\n([^]*?)^\1\2$/gm;

/** Each `ts` or `tsx` block as a module, padded so that its lines keep the page's numbers. */
function modulesOf(page, text) {
  return [...text.matchAll(FENCE)].filter((match) => /^tsx?$/.test(match[3])).map((match) => {
    const [, , , language, file, code] = match;
    const line = text.slice(0, match.index).split("\n").length;
    const isPreact = /from "(@freshet\/freshet\/)?preact["/]/.test(code);
    const pragma = `/** @jsxImportSource ${isPreact ? "preact" : "react"} */`;
    return {
      file,
      name: `${basename(page)}.${line}.${language}`,
      source: `${pragma}${"\n".repeat(line)}${code}\nexport {};\n`,
    };
  });
}

function check(modules) {
  const folder = copyWithModules();
  // An example may show a value without going on to use it.
  const config = readJson(folder, "deno.json");
  Object.assign(config.compilerOptions, { noUnusedLocals: false, noUnusedParameters: false });
  writeFileSync(join(folder, "deno.json"), JSON.stringify(config));
  for (const { name, file, source } of modules) {
    writeFileSync(join(folder, name), source);
    // Another block may import one that is printed as a file.
    if (/^\w+\.ts$/.test(file) && !existsSync(join(folder, file))) {
      writeFileSync(join(folder, file), source);
    }
  }
  return run(
    folder,
    tool("deno"),
    "check",
    "--quiet",
    "--node-modules-dir=manual",
    ...modules.map(({ name }) => name),
  );
}

test("the TypeScript in the README and the manual type-checks", async () => {
  const pages = [root, join(root, "docs")].flatMap((folder) =>
    readdirSync(folder).filter((name) => name.endsWith(".md")).map((name) => join(folder, name))
  );
  const modules = pages.flatMap((page) => modulesOf(page, readFileSync(page, "utf8")));
  assert.ok(modules.length > 0);
  await check(modules);
});

test("a wrong block is reported by page and line, with React's JSX or Preact's", async () => {
  const block = (
    entry,
  ) => [
    "```tsx",
    `import { useFetch } from "@freshet/freshet/${entry}";`,
    '<p class={useFetch<string>("/")} />;',
    "```",
  ];
  const text = [...block("preact"), ...block("react")].join("\n");
  // Only Preact knows `class`.
  await assert.rejects(check(modulesOf("page.md", text)), ({ message }) => {
    assert.deepEqual(message.match(/page\.md\.\d+\.tsx:\d+/g), ["page.md.5.tsx:7"]);
    return true;
  });
});
