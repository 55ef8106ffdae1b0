import { spawn } from "node:child_process";
import { once } from "node:events";
import { scratch } from "./packaging.js";
import { program } from "./programs.js";
import { freePort } from "./redis.js";
import { until } from "./until.js";

const { path, skip } = program("varnish");

/** Options for every test that needs Varnish. */
export const withVarnish = { skip };

/** Puts Varnish, with its built-in rules, in front of `upstream` until the test ends. Gives its URL. */
export async function behindVarnish(t, upstream) {
  const address = `127.0.0.1:${await freePort()}`;
  const options = ["-F", "-j", "none", "-T", "none", "-s", "malloc,16m", "-n", scratch()];
  const varnish = spawn(path, [...options, "-a", address, "-b", new URL(upstream).host], {
    stdio: "ignore",
  });
  const exited = once(varnish, "exit");
  t.after(() => (varnish.kill(), exited));
  await until(() => fetch(`http://${address}/ready`).catch(() => {}), 60_000);
  return `http://${address}`;
}
