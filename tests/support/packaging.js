import { execFile } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** The root package, then those of the tests, the benchmarks and the example. */
export const packages = [".", ...readJson(root, "deno.json").workspace];
export const moduleFolders = packages.map((folder) => join(root, folder, "node_modules"));

/** The path of a dependency, or of a file in one, whichever package has installed it. */
export function installed(path) {
  const candidates = moduleFolders.map((folder) => join(folder, path));
  return candidates.find((candidate) => existsSync(candidate)) ?? candidates[0];
}

/** The path of a dependency's program. */
export const tool = (name) => installed(`.bin/${name}`);

const scratches = [];
const removeScratches = () =>
  scratches.forEach((folder) => rmSync(folder, { recursive: true, force: true }));

/** A folder outside the checkout, removed when the process ends. */
export function scratch() {
  if (!scratches.length) process.once("exit", removeScratches);
  scratches.push(mkdtempSync(join(tmpdir(), "freshet-")));
  return scratches.at(-1);
}

/** Resolves with all that a program printed, once it has ended by itself and without failure. */
export function run(cwd, program, ...args) {
  // What `npm test` and the test runner hand down would mislead an npm or a Node run from here.
  const ours = /^npm_config_local_prefix$|^NODE_TEST_CONTEXT$/;
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !ours.test(name))),
    NO_COLOR: "1",
    DENO_NO_UPDATE_CHECK: "1",
    NEXT_TELEMETRY_DISABLED: "1",
    DO_NOT_TRACK: "1",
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

const isSource = (path) =>
  !/^(\.git|\.next|node_modules|dist)$|\.(tgz$|sqlite)/.test(basename(path));

/** A copy of a folder as it stands, committed or not, without what is installed or built. */
export function copyOfSources(from) {
  const folder = scratch();
  cpSync(from, folder, { recursive: true, filter: (path) => path === from || isSource(path) });
  return folder;
}

export const copyOfProject = () => copyOfSources(root);

/** Links each entry of `from` into `to`, but for names that are taken. */
function linkModules(from, to) {
  mkdirSync(to, { recursive: true });
  for (const name of readdirSync(from)) {
    const [source, target] = [join(from, name), join(to, name)];
    if (name === ".bin" || name.startsWith("@")) linkModules(source, target);
    else if (!name.startsWith(".") && !existsSync(target)) symlinkSync(source, target, "junction");
  }
}

/** Lets `folder` import the dependencies of all the project's packages. */
export function lendModules(folder) {
  for (const modules of moduleFolders.filter((path) => existsSync(path))) {
    linkModules(modules, join(folder, "node_modules"));
  }
}

/** A copy of the project in which any file can import any package's dependencies. */
export function copyWithModules() {
  const folder = copyOfProject();
  lendModules(folder);
  return folder;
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
  const folder = copyWithModules();
  await run(folder, "npm", "pack");
  return join(folder, `freshet-freshet-${readJson(root, "package.json").version}.tgz`);
}

/** Installs Node 26, and resolves with its path. In a package of ours it would replace `node`. */
export async function currentNode() {
  const folder = scratch();
  writeFileSync(join(folder, "package.json"), JSON.stringify({ allowScripts: { node: true } }));
  await run(folder, "npm", "install", "node@26");
  return join(folder, "node_modules/.bin/node");
}
