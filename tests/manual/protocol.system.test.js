// The smallest server of docs/protocol.md, as it is printed, on real Django.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { watch } from "../support/api.js";
import { blockWith } from "../support/manual.js";
import { scratch } from "../support/packaging.js";
import { program } from "../support/programs.js";
import { freePort } from "../support/redis.js";
import { until } from "../support/until.js";
import { untilListening } from "./program.js";

const django = program("django");

const PROJECT = `
import json, queue
from django.http import JsonResponse, StreamingHttpResponse
from django.urls import path

SECRET_KEY = "test"
ALLOWED_HOSTS = ["127.0.0.1"]
ROOT_URLCONF = "project"
state = {"count": 0}
listeners = []

def changes():
    listener = queue.Queue()
    listeners.append(listener)
    yield None
    while True:
        yield listener.get()

def count(request):
    if request.method == "POST":
        state["count"] += 1
        for listener in listeners:
            listener.put(["count"])
    return JsonResponse(state, headers={"Cache-Tags": "count"})

${blockWith("protocol.md", "StreamingHttpResponse")}

urlpatterns = [path("events", events), path("count", count)]
`;

test("a client follows the invalidations of the Django view", { skip: django.skip }, async (t) => {
  const [folder, port] = [scratch(), await freePort()];
  writeFileSync(join(folder, "project.py"), PROJECT);
  const args = ["runserver", `127.0.0.1:${port}`, "--noreload", "--settings=project"];
  const app = spawn(django.path, [...args, `--pythonpath=${folder}`], { stdio: "ignore" });
  const exited = once(app, "exit");
  const client = createClient({ baseUrl: `http://127.0.0.1:${port}`, storage: false });
  t.after(() => client.close().then(() => (app.kill("SIGKILL"), exited)));
  await untilListening(port);

  const heard = [];
  const connection = await client.connect("/events");
  for (const name of ["heartbeat", "invalidate"]) connection.on(name, () => heard.push(name));
  const seen = watch(client.fetch("/count").json());
  await until(() => heard.includes("heartbeat"));
  await seen.reach({ count: 0 });
  await fetch(`http://127.0.0.1:${port}/count`, { method: "POST" });
  await until(() => heard.includes("invalidate"));
  await seen.reach({ count: 1 });
});
