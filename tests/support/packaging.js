import { execFile } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** Where the project's packages install their dependencies, in the order of looking. */
export const moduleFolders = ["tests", "bench", "examples/bugs", "."]
  .map((folder) => join(root, folder, "node_modules"));

/** The path of a dependency, or of a file in one, whichever package has installed it. */
export function installed(path) {
  const candidates = moduleFolders.map((folder) => join(folder, path));
  return candidates.find((candidate) => existsSync(candidate)) ?? candidates[0];
}

/** The path of a dependency's program. */
export const tool = (name) => installed(`.bin/${name}`);

/** A folder outside the checkout, removed when the process ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "freshet-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Resolves with all that a program printed, once it has ended by itself and without failure. */
export function run(cwd, program, ...args) {
  // What `npm test` and the test runner hand down would mislead an npm or a Node run from here.
  const ours = /^npm_config_local_prefix$|^NODE_TEST_CONTEXT$/;
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !ours.test(name))),
    NO_COLOR: "1",
    DENO_NO_UPDATE_CHECK: "1",
    npm_config_prefer_offline: "true",
    npm_config_audit: "false",
    npm_config_fund: "false",
    npm_config_update_notifier: "false",
  };
  return new Promise((resolve, reject) =>
    execFile(
      program,
      args,
      { cwd, env, timeout: 400_000, maxBuffer: 2 ** 26 },
      (error, out, err) => {
        if (error) {
          reject(new Error(`${program} ${args.join(" ")}\n${out}${err}`, { cause: error.code }));
        } else resolve(out + err);
      },
    )
  );
}

/** The work tree as it stands, committed or not, without what is installed or built. */
export function copyOfProject() {
  const folder = scratch();
  cpSync(root, folder, {
    recursive: true,
    filter: (path) => !/^(\.git|node_modules|dist)$|\.(tgz$|sqlite)/.test(relative(root, path)),
  });
  return folder;
}

/** Lets `folder` import the project's dependencies. */
export function lendModules(folder) {
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"), "junction");
}

/** Copies the files at `paths` below `from` into a new folder. */
export function copyOfFiles(from, paths) {
  const folder = scratch();
  for (const path of paths) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    cpSync(join(from, path), join(folder, path));
  }
  return folder;
}

/** Runs `npm pack` in a copy of the project. Resolves with the tarball's path. */
export async function pack() {
  const folder = copyOfProject();
  lendModules(folder);
  await run(folder, "npm", "pack");
  return join(folder, `freshet-freshet-${readJson(root, "package.json").version}.tgz`);
}
