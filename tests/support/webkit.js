// Drives WebKitGTK's MiniBrowser, with as much of Playwright's interface as the browser suite's core
// uses. Playwright needs a patched WebKit, and a WebDriver session keeps nothing in the Cache API
// across a reload, so this speaks to the Web Inspector of an ordinary session.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { request } from "node:http";
import process from "node:process";
import { scratch } from "./packaging.js";
import { program } from "./programs.js";
import { serveNode } from "./serve.js";
import { until } from "./until.js";
import { inspect } from "./webkit_inspector.js";

const PATIENCE = 30_000;

export async function launchWebKit(path) {
  const screen = spawn(program("xvfb").path, ["-displayfd", "1", "-nolisten", "tcp"], {
    stdio: ["ignore", "pipe", "ignore"],
  });
  const display = `:${parseInt(await once(screen.stdout, "data"))}`;
  const proxy = await serveNode(forwardPlainTest);
  return {
    newContext: () => startProfile(path, display, proxy.url),
    async close() {
      screen.kill();
      await proxy.close();
    },
  };
}

/** A proxy that gives loopback the name plain.test, and keeps the browser from any other host. */
function forwardPlainTest(req, res) {
  // Asked directly, it gives the empty page on which a new tab starts.
  if (req.url.startsWith("/")) return res.writeHead(200, { "content-type": "text/html" }).end();
  const { hostname, port, pathname, search } = new URL(req.url);
  if (hostname !== "plain.test") return res.writeHead(502).end();
  const { method, headers } = req;
  const onward = request({ host: "127.0.0.1", port, path: pathname + search, method, headers });
  onward.on("response", (answer) => answer.pipe(res.writeHead(answer.statusCode, answer.headers)));
  onward.on("error", () => res.destroy());
  res.on("close", () => onward.destroy());
  req.pipe(onward);
}

async function freeAddress() {
  const { url, close } = await serveNode(() => {});
  await close();
  return new URL(url).host;
}

/** A browser process with an empty home. Its first tab stays blank, and opens the others. */
async function startProfile(path, display, proxy) {
  const home = scratch();
  const address = await freeAddress();
  const browser = spawn(path, [
    `--proxy=${proxy}`,
    "--ignore-host=127.0.0.1",
    "--javascript-can-open-windows-automatically=true",
    "about:blank",
  ], {
    stdio: "ignore",
    env: {
      PATH: process.env.PATH,
      DISPLAY: display,
      HOME: home,
      XDG_RUNTIME_DIR: home,
      // Online, even on a machine that has only loopback.
      GIO_USE_NETWORK_MONITOR: "base",
      GTK_A11Y: "none",
      NO_AT_BRIDGE: "1",
      WEBKIT_DISABLE_COMPOSITING_MODE: "1",
      WEBKIT_DISABLE_DMABUF_RENDERER: "1",
      WEBKIT_INSPECTOR_HTTP_SERVER: address,
    },
  });
  const exited = once(browser, "exit");

  const known = new Set();
  async function nextTab() {
    let socket;
    await until(async () => {
      const list = await fetch(`http://${address}/`).then((answer) => answer.text(), () => "");
      return socket = list.match(/\/socket\/\d+\/\d+\/WebPage/g)?.find((tab) => !known.has(tab));
    }, PATIENCE);
    known.add(socket);
    return inspect(`ws://${address}${socket}`);
  }

  const first = nextTab().then((inspector) => pageOf(inspector));
  let initScript;
  return {
    addInitScript: (script) => initScript = `(${script})()`,
    async newPage() {
      await (await first).evaluate((url) => void open(url, "_blank", "noopener"), proxy);
      const page = pageOf(await nextTab(), initScript);
      // The tab starts in its opener's process, and then moves to one of its own.
      await until(
        () => page.evaluate(() => location.protocol === "http:").catch(() => false),
        PATIENCE,
      );
      return page;
    },
    async close() {
      browser.kill("SIGKILL");
      await exited;
    },
  };
}

function pageOf(inspector, initScript) {
  async function evaluate(action, argument) {
    const expression = `(async () => JSON.stringify({
      value: await (${action})(${JSON.stringify(argument)}),
    }))()`;
    const { result: promise, wasThrown } = await inspector.send("Runtime.evaluate", { expression });
    if (wasThrown) throw new Error(promise.description);
    const settled = await inspector.send("Runtime.awaitPromise", {
      promiseObjectId: promise.objectId,
    });
    if (settled.wasThrown) throw new Error(settled.result.description ?? settled.result.value);
    return JSON.parse(settled.result.value).value;
  }

  async function navigate(action, argument) {
    if (initScript) {
      await inspector.send("Page.enable");
      await inspector.send("Page.setBootstrapScript", { source: initScript });
    }
    await evaluate(() => globalThis.isLeaving = true);
    await inspector.send("Runtime.evaluate", {
      expression: `setTimeout(${action}, 0, ${JSON.stringify(argument)})`,
    });
    const hasLoaded = () => !globalThis.isLeaving && document.readyState === "complete";
    // A question that meets the change of documents goes unanswered.
    await until(() => evaluate(hasLoaded).catch(() => false), PATIENCE);
  }

  return {
    evaluate,
    goto: (url) => navigate((url) => location.replace(url), url),
    reload: () => navigate(() => location.reload()),
    async close() {
      await until(() => evaluate(() => close()).catch(() => true), PATIENCE);
    },
    addScriptTag: ({ type, content }) =>
      evaluate((script) => {
        document.head.append(Object.assign(document.createElement("script"), script));
      }, { type, text: content }),
    getByText: (text) => ({
      waitFor: () =>
        until(() => evaluate((text) => document.body.innerText.includes(text), text), PATIENCE),
    }),
    /** Only for patterns of the form `**\/ending`, and answers that have only a status. */
    async route(pattern, handle) {
      inspector.on("Network.requestIntercepted", ({ requestId }) =>
        handle({
          fulfill: ({ status }) =>
            inspector.send("Network.interceptRequestWithResponse", {
              requestId,
              status,
              statusText: "",
              headers: {},
              mimeType: "text/plain",
              content: "",
              base64Encoded: false,
            }),
        }));
      await inspector.send("Network.enable");
      await inspector.send("Network.setInterceptionEnabled", { enabled: true });
      const url = `${pattern.replace("**", "")}$`;
      await inspector.send("Network.addInterception", { url, isRegex: true, stage: "request" });
    },
  };
}
