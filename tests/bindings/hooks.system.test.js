import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import process from "node:process";
import { test } from "node:test";
import { promisify } from "node:util";
import { weigh } from "../../bench/size_imports.js";
import { tool } from "../support/packaging.js";

const root = new URL("../..", import.meta.url);

async function run(command, ...args) {
  const options = { cwd: root, timeout: 120_000, maxBuffer: 2 ** 26 };
  return (await promisify(execFile)(command, args, options)).stdout;
}

const deno = (command, ...args) => run(tool("deno"), command, "--node-modules-dir=manual", ...args);

test("the hooks' types accept right uses and refuse wrong ones", async () => {
  await assert.doesNotReject(
    deno("check", "tests/bindings/types.tsx", "tests/bindings/preact_types.tsx"),
  );
});

test("neither entry needs the other's framework, even for its types", async () => {
  for (const [own, other] of [["react", "preact"], ["preact", "react"]]) {
    const { modules } = JSON.parse(await deno("info", "--json", `${own}.ts`));
    const imports = modules.flatMap(({ dependencies = [] }) => dependencies)
      .map(({ specifier }) => specifier.split("/")[0]);
    assert.deepEqual([imports.includes(own), imports.includes(other)], [true, false]);
  }
});

for (const entry of ["react", "preact"]) {
  test(`a bundle of ${entry}.ts holds only the hooks that it uses`, async () => {
    const holds = async (names) =>
      (await weigh(`export { ${names} } from "./${entry}.ts"`)).files.join();
    const reads = await holds("useFetch, useConnection");
    assert.match(reads, /use_fetch/);
    assert.doesNotMatch(
      reads,
      /rxjs|entities|repository|mutat|hydrat|server_reads|observable|pages|quer(ies|y_view)|_all/,
    );
    assert.doesNotMatch(
      await holds("ClientProvider, useFetch, useQuery"),
      /define_query|runner|dependency|client\/(fetch|request|write|preload|peek)/,
    );
    assert.doesNotMatch(await holds("useMutation"), /src\/query\/(?!\w+_store)|connection/);
    assert.doesNotMatch(await holds("createRepositoryContext"), /rxjs|src\/(cache|live|client)/);
  });
}

// Counts our timers, those that would not keep a process alive included. No client is closed.
const PROGRAM = `
  import { createClient } from ${JSON.stringify(new URL("mod.ts", root).href)};
  import { RENDERERS } from ${JSON.stringify(new URL("tests/bindings/renderers.js", root).href)};
  const { setTimeout, clearTimeout } = globalThis;
  const timers = new Set();
  let started = 0;
  globalThis.setInterval = () => timers.add({});
  globalThis.setTimeout = (task, delay) => {
    const timer = setTimeout(() => (timers.delete(timer), task()), delay);
    if (delay) timers.add(timer), started++;
    return timer;
  };
  globalThis.clearTimeout = (timer) => (timers.delete(timer), clearTimeout(timer));
  const fetch = async ({ url }) => Response.json("done", { status: url.endsWith("/down") ? 503 : 200 });
  const results = [];
  for (const { render, useFetch, useConnection } of RENDERERS) {
    for (const url of ["/up", "/down"]) {
      const client = createClient({ baseUrl: "http://api.test", fetch, storage: false, retry: 1 });
      const Page = () => (useConnection("/events"), useFetch(url, { refreshInterval: 1000 }));
      results.push(await render(client, Page).catch(({ status }) => status), timers.size);
    }
  }
  console.log(results.join(), String(started > 0));
`;

const RUNTIMES = {
  node: () => run(process.execPath, "--import=tsx", "--input-type=module", "--eval", PROGRAM),
  bun: () => run(tool("bun"), "--eval", PROGRAM),
  deno: () => deno("eval", PROGRAM),
};

for (const [name, start] of Object.entries(RUNTIMES)) {
  test(`on ${name}, no timer remains after a server render, and the process ends`, async () => {
    assert.equal((await start()).trim(), "done,0,503,0,done,0,503,0 true");
  });
}
