import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { promisify } from "node:util";
import { tool } from "../support/packaging.js";

const WORKLOADS = {
  cycles: "1,000,000 observe and unsubscribe cycles",
  urls: "100,000 distinct URLs, each read and invalidated",
  leavers: "observers that leave before their answer, on one long-lived signal",
};

// In a process of its own, because the test runner keeps track of every promise.
for (const [workload, name] of Object.entries(WORKLOADS)) {
  test(`memory is flat over ${name}`, async (t) => {
    const { stdout } = await promisify(execFile)(
      tool("deno"),
      [
        "run",
        "-A",
        "--node-modules-dir=manual",
        "--v8-flags=--expose-gc",
        "tests/client/memory_probe.js",
        workload,
      ],
      { cwd: new URL("../..", import.meta.url) },
    );
    const growth = parseInt(stdout);
    t.diagnostic(`grew by ${growth} bytes`);
    assert.ok(growth < 2 ** 20);
  });
}
