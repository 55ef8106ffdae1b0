import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { program } from "./programs.js";
import { freePort } from "./redis.js";
import { until } from "./until.js";

const { path, skip } = program("nginx");

/** Options for every test that needs nginx. */
export const withNginx = { skip };

/**
 * Puts nginx, with its default proxy settings, gzip for JSON and any further `directives`, in front
 * of the server at `upstream` until the test ends. Resolves with nginx's URL.
 */
export function behindNginx(t, upstream, directives = "") {
  return startNginx(t, `location / { proxy_pass ${upstream}; ${directives} }`);
}

/** The same, with these `locations` in place of the proxy, and `http` outside the `server` block. */
export async function startNginx(t, locations, http = "") {
  const folder = mkdtempSync(join(tmpdir(), "freshet-nginx-"));
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${folder};`).join(" ");
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
    http {
      access_log off; ${temporary} ${http}
      gzip on; gzip_types application/json;
      server { listen 127.0.0.1:${port}; ${locations} }
    }`,
  );
  const nginx = spawn(path, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], {
    stdio: "inherit",
  });
  const exited = once(nginx, "exit");
  t.after(async () => {
    nginx.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true });
  });
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(url, { method: "HEAD" }).catch(() => {}));
  return url;
}
