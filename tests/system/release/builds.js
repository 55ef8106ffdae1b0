import { spawnSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { bundle } from "../../support/browser.js";
import { copyOfProject, lendModules, root, run, scratch } from "../../support/packaging.js";

/** Why a release cannot be built here, or false if it can. Under CI=true that is an error. */
export function missingHistory(commit) {
  const { status } = spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: root });
  if (status === 0) return false;
  const advice = `release ${commit} is not in the git history: run "git fetch --unshallow"`;
  if (process.env.CI === "true") throw new Error(advice);
  console.log(`Skipped, ${advice}`);
  return advice;
}

/** A release, taken from the git history and built by its own script. */
export async function buildRelease(commit) {
  const folder = scratch();
  await run(root, "git", "archive", `--output=${join(folder, "release.tar")}`, commit);
  await run(folder, "tar", "-xf", "release.tar");
  return await build(folder);
}

/** The work tree, built as a release would be. */
export function buildCurrent() {
  return build(copyOfProject());
}

/** Resolves with the built entries, imported, and with `script`, the client for a page. */
async function build(folder) {
  lendModules(folder);
  await run(folder, process.execPath, "scripts/build.js");
  const path = (entry) => join(folder, "dist", `${entry}.js`);
  const load = (entry) => import(pathToFileURL(path(entry)));
  return {
    folder,
    path,
    mod: await load("mod"),
    server: await load("server"),
    react: await load("react"),
    script: await bundle(`export * from ${JSON.stringify(path("mod"))}`),
  };
}
