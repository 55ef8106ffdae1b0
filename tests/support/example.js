import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { tool } from "./packaging.js";

const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/**
 * Prepares the example application, with a database and a working directory of its own. `start`
 * resolves once it has printed its address, and keeps to that port from then on. `kill` is a crash.
 * With `start({ crashes: true })` it is killed just after it commits its first write.
 */
export function example(t, settings = {}) {
  const folder = mkdtempSync(join(tmpdir(), "freshet-example-"));
  let child, exited;
  const app = {
    database: settings.BUGS_DB ?? join(folder, "bugs.sqlite"),
    async start({ crashes = false } = {}) {
      const args = ["run", "-A", "--node-modules-dir=manual"];
      if (crashes) args.push("--preload", inProject("tests/support/crash_after_commit.js"));
      args.push(inProject("examples/bugs/main.ts"));
      child = spawn(tool("deno"), args, {
        cwd: folder,
        stdio: ["ignore", "pipe", "pipe"],
        env: {
          ...process.env,
          PORT: app.url ? new URL(app.url).port : "0",
          BUGS_DB: app.database,
          BUGS_SEED: "",
          REDIS_URL: "",
          ...settings,
        },
      });
      exited = once(child, "close");
      let output = "";
      child.stderr.on("data", (text) => output += text);
      app.url = await new Promise((resolve, reject) => {
        child.stdout.on("data", (text) => {
          const [, address] = /running at (http:\S+)\/\n/.exec(output += text) ?? [];
          if (address) resolve(address);
        });
        exited.then(([code]) => reject(new Error(`Exited with ${code}: ${output}`)), reject);
      });
      return app;
    },
    async kill() {
      child?.kill("SIGKILL");
      await exited;
    },
    /** Resolves with the signal that ended the process. */
    ended: async () => (await exited)[1],
    /** Runs one statement on the database and gives its rows. Node 20 has no SQLite, and Deno has. */
    sql(statement) {
      const script = `import { DatabaseSync } from "node:sqlite";
        console.log(JSON.stringify(new DatabaseSync(Deno.args[0]).prepare(Deno.args[1]).all()));`;
      const args = ["eval", "--no-config", script, app.database, statement];
      return JSON.parse(execFileSync(tool("deno"), args, { cwd: folder }));
    },
    /** Calls the API as a program would. Resolves with `{ status, body }`. */
    async call(method, path, body, headers) {
      const response = await fetch(app.url + path, { method, headers, body: JSON.stringify(body) });
      return { status: response.status, body: await response.json() };
    },
  };
  t.after(async () => {
    await app.kill();
    rmSync(folder, { recursive: true, force: true });
  });
  return app;
}
