import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import process from "node:process";
import { test } from "node:test";
import { promisify } from "node:util";
import { tool } from "../support/packaging.js";

// Nothing is closed: a stream that is backing off, an observed read that keeps failing, and a
// request whose second try must be waited for.
const PROGRAM = `
  import { createClient } from ${JSON.stringify(new URL("../../mod.ts", import.meta.url).href)};
  let tries = 0;
  const fetch = async ({ url }) => Response.json("done", { status: url.endsWith("/late") && tries++ ? 200 : 503 });
  const client = createClient({ baseUrl: "http://api.test", fetch, name: "exit" });
  await client.connect("/events", { trust: true });
  client.fetch("/down").observe(() => {});
  console.log(await (await client.request("/late")).json());
  await client.invalidate(["*"]);
`;

const RUNTIMES = {
  node: [process.execPath, "--import=tsx", "--input-type=module", "--eval"],
  bun: [tool("bun"), "--eval"],
  deno: [tool("deno"), "eval", "--node-modules-dir=manual"],
};

for (const [name, [command, ...args]] of Object.entries(RUNTIMES)) {
  test(`on ${name}, a process waits for its answer and then ends by itself`, async () => {
    const { stdout } = await promisify(execFile)(command, [...args, PROGRAM], {
      cwd: new URL("../..", import.meta.url),
      timeout: 25_000,
    });
    assert.equal(stdout.trim(), "done");
  });
}
