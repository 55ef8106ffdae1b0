// Programs that are written against one release's declarations.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import ts from "typescript";
import { readJson, run, tool } from "../../support/packaging.js";

const FENCE = /^( *)(`{3,})(tsx?)\b.*\n([^]*?)^\1\2$/gm;

// The examples start their servers with Deno, whose declarations tsc does not have.
const DENO = `declare const Deno: {
  serve(handler: (request: Request) => Response | Promise<Response>): unknown;
};`;

/** The examples in a release's README and manual, by file name. */
function examplesOf(folder) {
  const pages = ["README.md", ...readdirSync(join(folder, "docs")).map((name) => `docs/${name}`)];
  return pages.filter((page) => page.endsWith(".md")).flatMap((page) =>
    [...readFileSync(join(folder, page), "utf8").matchAll(FENCE)].map((match, index) => {
      const [, , , language, code] = match;
      const jsx = /from "(@freshet\/freshet\/)?preact["/]/.test(code) ? "preact" : "react";
      return [
        `${basename(page, ".md")}_${index}.${language}`,
        `/** @jsxImportSource ${jsx} */\n${code}\nexport {};\n`,
      ];
    })
  );
}

/** For each entry, a module that imports every name that the release exports, types included. */
function importsOf(folder) {
  const entries = Object.entries(readJson(folder, "package.json").exports)
    .map(([entry, file]) => [entry, join(folder, file.replace(/\.js$/, ".d.ts"))]);
  const program = ts.createProgram(entries.map(([, path]) => path), {
    module: ts.ModuleKind.NodeNext,
    noLib: true,
    types: [],
  });
  const checker = program.getTypeChecker();
  return entries.map(([entry, path]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(path));
    const names = checker.getExportsOfModule(module).map(({ name }) => name);
    return [
      `exports_of_${basename(path, ".d.ts")}.ts`,
      `export type { ${names.join(", ")} } from "@freshet/freshet${entry.slice(1)}";\n`,
    ];
  });
}

/** All that `release` shows or exports, and the consumer that its own suite compiled. */
export function programsOf({ folder }) {
  const consumer = readFileSync(join(folder, "tests/system/packaging/consumer.ts"), "utf8");
  return [...examplesOf(folder), ...importsOf(folder), ["consumer.ts", consumer]];
}

/** Compiles programs inside a built package, where its own name resolves to its declarations. */
export function compile(programs, { folder }, name) {
  const project = join(folder, `programs_${name}`);
  mkdirSync(project);
  const compilerOptions = {
    noEmit: true,
    strict: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "es2022",
    lib: ["es2023", "dom", "dom.iterable", "dom.asynciterable"],
    jsx: "react-jsx",
    types: [],
  };
  const config = ["tsconfig.json", JSON.stringify({ compilerOptions })];
  for (const [file, text] of [...programs, ["deno.d.ts", DENO], config]) {
    writeFileSync(join(project, file), text);
  }
  return run(project, tool("tsc"));
}
