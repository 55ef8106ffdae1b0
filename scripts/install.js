// Installs the dependencies of the root package and of the packages named as arguments, unless those
// of the present lock file are in place.
import { execSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const { workspace } = JSON.parse(readFileSync("deno.json", "utf8"));
const stampOf = (folder) => join(folder, "node_modules/.installed");

// Deno lays every package's folder out anew, with other versions and without the programs.
if (existsSync("node_modules/.deno")) {
  for (const folder of [".", ...workspace]) rmSync(stampOf(folder), { force: true });
}

// `npm run` sets this to the root, and npm would then install there wherever it is started.
delete process.env.npm_config_local_prefix;

for (const folder of [".", ...process.argv.slice(2)]) {
  const stamp = stampOf(folder);
  const lock = createHash("sha256").update(readFileSync(join(folder, "package-lock.json")))
    .digest("hex");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === lock) continue;
  execSync("npm ci --include=dev", { cwd: folder, stdio: "inherit" });
  writeFileSync(stamp, lock);
}
