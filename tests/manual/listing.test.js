// Every block of code in the manual is run by some test, as it is printed.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { root } from "../support/packaging.js";

/** Commands, samples of a format, and diagrams. */
const NOT_PROGRAMS = ["sh", "text", "http", "mermaid"];

/** The blocks that no test runs, each by its page and a text that only it holds, with the reason. */
const NOT_RUN = [
  ["autotags.md", "new PrismaPg(", "needs a generated Prisma client"],
  ["install.md", "https://esm.sh/", "needs the package to be published"],
];

const FENCE = /^( *)(`{3,})(\w*).*\n([^]*?)^\1\2$/gm;
/** A page's name and then another string, as in a call of `blockWith`. */
const REFERENCE = /"([\w./-]+\.md)",\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')/g;

function blocksOf(page, markdown) {
  return [...markdown.matchAll(FENCE)]
    .filter(([, , , language]) => !NOT_PROGRAMS.includes(language))
    .map(({ 4: code, index }) => ({
      page,
      code,
      line: markdown.slice(0, index).split("\n").length,
    }));
}

function sourcesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (/^(node_modules|\..*|package-lock\.json|listing\.test\.js)$/.test(entry.name)) return [];
    return entry.isDirectory() ? sourcesIn(path) : [readFileSync(path, "utf8")];
  });
}

/** The block that `text` picks on `page`, if it picks exactly one. */
function pick(blocks, [page, text]) {
  const found = blocks.filter((block) => block.page === page && block.code.includes(text));
  return found.length === 1 ? found[0] : undefined;
}

/** A block is run if a test names it, or if it is the text of a fixture or of an example. */
function notRun(blocks, sources) {
  const unescape = (text) => text.replace(/\\(.)/g, (_, char) => char === "n" ? "\n" : char);
  const named = sources.flatMap((source) => [...source.matchAll(REFERENCE)])
    .map(([, page, double, single]) => pick(blocks, [page, unescape(double ?? single)]));
  const withoutFileName = (code) => code.replace(/^(\/\/|<!--) \S+\.\w+( -->)?\n/, "");
  return blocks.filter((block) =>
    !named.includes(block) &&
    !sources.some((source) => source.includes(withoutFileName(block.code)))
  );
}

const placeOf = ({ page, line }) => `${page}:${line}`;

test("each block of code in the manual is run, or is listed with a reason", () => {
  const docs = join(root, "docs");
  const blocks = ["../README.md", ...readdirSync(docs).filter((name) => name.endsWith(".md"))]
    .flatMap((page) => blocksOf(page, readFileSync(join(docs, page), "utf8")));
  const sources = ["tests", "examples"].flatMap((folder) => sourcesIn(join(root, folder)));
  const listed = NOT_RUN.map((item) => pick(blocks, item));
  const unlisted = notRun(blocks, sources).filter((block) => !listed.includes(block));
  assert.deepEqual(unlisted.map(placeOf), []);
});

test("a block counts as run only if a test names it alone, or holds all of it", () => {
  const markdown = ["one(1);", "one(2);", "two();", "three();"]
    .map((code) => `\`\`\`js\n${code}\n\`\`\`\n`).join("");
  const sources = ['run("a.md", "one("), run("a.md", "two"), run("b.md", "one(1")', "three();\n"];
  assert.deepEqual(notRun(blocksOf("a.md", markdown), sources).map(placeOf), ["a.md:1", "a.md:4"]);
});
