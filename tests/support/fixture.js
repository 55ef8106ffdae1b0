// For the slow tests of tests/fixtures, which use Freshet as an application does.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { blockWith } from "./manual.js";
import { copyOfSources, pack, root, run } from "./packaging.js";

let packed;
/** `npm run fixtures` packs once for all files. A file that is run alone packs for itself. */
const tarball = () => process.env.FRESHET_TARBALL || (packed ??= pack());

/**
 * Copies the package at `path`, given from the root, out of the checkout. Installs there what its
 * lock file names, and Freshet's tarball. Resolves with the copy's folder.
 */
export async function installFixture(path) {
  const folder = copyOfSources(join(root, path));
  await run(folder, "npm", "install", "--include=dev", await tarball());
  return folder;
}

/** Writes blocks of the manual into `folder`. Each is found by the comment that gives its path. */
export function writeRecipes(folder, recipes) {
  for (const [page, comment] of recipes) {
    const path = join(folder, comment.split(" ")[1]);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, blockWith(page, comment));
  }
}
