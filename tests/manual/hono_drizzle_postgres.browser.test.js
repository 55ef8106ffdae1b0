// Runs docs/hono-drizzle-postgres.md, from the page's own code.
import assert from "node:assert/strict";
import { execSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { bundle, inBrowser } from "../support/browser.js";
import { blockWith, ENTRIES, moduleWith } from "../support/manual.js";
import { root, scratch } from "../support/packaging.js";
import { startPostgres, urlOf, withPostgres } from "../support/postgres.js";
import { program } from "../support/programs.js";
import { profile } from "../support/tabs.js";

const options = { ...withPostgres, skip: withPostgres.skip || inBrowser.skip };

test("the guide's page follows its own form, and psql, in every window", options, async (t) => {
  const database = await startPostgres();
  t.after(() => database.close());
  const cwd = scratch();
  const PATH = `${dirname(realpathSync(program("postgres").path))}:${process.env.PATH}`;
  const env = { PATH, PORT: "0", DATABASE_URL: urlOf(database.port) };
  function start(module) {
    const args = [`--import=${import.meta.resolve("tsx")}`, `--import=${module}`, "--eval", ""];
    const child = spawn(process.execPath, args, {
      cwd,
      env,
      stdio: ["ignore", "pipe", "inherit"],
    });
    t.after(() => child.kill());
    return child;
  }

  mkdirSync(join(cwd, "public"));
  execSync(/^echo .*/m.exec(blockWith("hono-drizzle-postgres.md", "npm install"))[0], { cwd });
  const contents = blockWith("hono-drizzle-postgres.md", "createRoot(");
  const stdin = { contents, loader: "tsx", resolveDir: join(root, "tests") };
  const page = await bundle("", { stdin, alias: ENTRIES, absWorkingDir: root, jsx: "automatic" });
  writeFileSync(join(cwd, "public/app.js"), page);
  const migration = start(moduleWith("hono-drizzle-postgres.md", "postgresSchema("));
  assert.equal((await once(migration, "exit"))[0], 0);
  const server = start(moduleWith("hono-drizzle-postgres.md", "export type App"));
  const url = `${await once(server.stdout, "data")}`.trim();

  const windows = [await (await profile(t)).open(url), await (await profile(t)).open(url)];
  const show = (title) =>
    Promise.all(windows.map((tab) => tab.waitForSelector(`li:text("${title}")`)));
  await windows[0].fill("input", "Typo");
  await windows[0].press("input", "Enter");
  await show("Typo");
  execSync(blockWith("hono-drizzle-postgres.md", "psql "), { env });
  await show("Changed by psql");
});
