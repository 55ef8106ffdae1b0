// For the slow tests of tests/fixtures, which use Freshet as an application does.
import { join } from "node:path";
import process from "node:process";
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
