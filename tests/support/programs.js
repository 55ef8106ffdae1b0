import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";

const PROGRAMS = {
  chromium: { names: ["chromium", "chromium-browser", "google-chrome"], package: "chromium" },
  django: { names: ["django-admin"], package: "python3-django python3-psycopg2" },
  firefox: { names: ["firefox-esr", "firefox"], package: "firefox-esr" },
  nginx: { names: ["nginx"], package: "nginx-light" },
  pgbouncer: { names: ["pgbouncer"], package: "pgbouncer" },
  postgres: { names: ["postgres"], package: "postgresql", folders: postgresFolders },
  redis: { names: ["redis-server", "valkey-server"], package: "redis-server" },
  varnish: { names: ["varnishd"], package: "varnish" },
  webkit: { names: ["MiniBrowser"], package: "webkit2gtk-driver", folders: webkitFolders },
  xvfb: { names: ["Xvfb"], package: "xvfb" },
};

/** Debian keeps `postgres`, and `initdb` beside it, off the PATH. The newest version comes first. */
function postgresFolders() {
  const home = "/usr/lib/postgresql";
  const versions = existsSync(home) ? readdirSync(home) : [];
  return versions.sort((a, b) => b - a).map((version) => join(home, version, "bin"));
}

/** Debian keeps WebKitGTK's browser in the folder of the machine's architecture. */
function webkitFolders() {
  return readdirSync("/usr/lib").map((name) => join("/usr/lib", name, "webkit2gtk-4.1"));
}

/**
 * Finds a program that a suite needs. Returns `{ path, skip }`, where `skip` suits a test's options.
 * Under CI=true a missing program is an error.
 */
export function program(name) {
  const setting = `${name.toUpperCase()}_PATH`;
  const folders = [
    ...(process.env.PATH ?? "").split(delimiter),
    "/usr/sbin",
    ...PROGRAMS[name].folders?.() ?? [],
  ];
  const path = process.env[setting] ??
    PROGRAMS[name].names.flatMap((file) => folders.map((folder) => join(folder, file)))
      .find((candidate) => existsSync(candidate));
  if (path) return { path, skip: false };
  const advice = `${name} is missing: run "apt-get install ${
    PROGRAMS[name].package
  }", or set ${setting}`;
  if (process.env.CI === "true") throw new Error(advice);
  console.log(`Skipped, ${advice}`);
  return { path, skip: advice };
}
