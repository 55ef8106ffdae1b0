// Runs in the page. "react" and "hooks" are aliases, which each bundle points at one framework.
import FakeTimers from "@sinonjs/fake-timers";
import { ClientProvider } from "hooks";
import { Component, StrictMode, Suspense } from "react";
import { createRoot } from "react-dom/client";
import { createClient } from "../../../mod.ts";

const { setTimeout, fetch } = globalThis;
// WebKit has no idle callback, and the library pauses for less than this in its place.
const whenIdle = globalThis.requestIdleCallback ?? ((task) => setTimeout(task, 150));
const scenarios = new Map();
let fakeClock;

// The library has a channel open until it has seen that rendering is over. React made its own before.
let openChannels = 0;
let mostChannels = 0;
globalThis.MessageChannel = class extends MessageChannel {
  constructor() {
    super();
    mostChannels = Math.max(mostChannels, ++openChannels);
    const close = this.port1.close.bind(this.port1);
    this.port1.close = () => (openChannels--, close());
  }
};

export const FRESH = { headers: { "cache-control": "max-age=3600" } };
export const NO_STORE = { headers: { "cache-control": "no-store" } };

export function scenario(name, run) {
  scenarios.set(name, run);
}

export function equal(actual, expected) {
  const [left, right] = [actual, expected].map((value) => JSON.stringify(value));
  if (left !== right) throw new Error(`Expected ${right}, received ${left}`);
}

export async function until(check, describe = () => check) {
  const deadline = performance.now() + 15_000;
  while (!await check()) {
    if (performance.now() > deadline) throw new Error(`Never became true: ${describe()}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

/** Shows an error on a button, which resets the boundary. */
export class Boundary extends Component {
  state = {};

  static getDerivedStateFromError(error) {
    return { error };
  }

  render() {
    const { error } = this.state;
    if (!error) return this.props.children;
    return (
      <button type="button" onClick={() => this.setState({ error: undefined })}>
        {`${error.name} ${error.status ?? error.message}`}
      </button>
    );
  }
}

/** Resolves when effects have run, which Preact does after a paint, and nothing is left to render. */
async function idle() {
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  // Preact's timer for its effects is on this clock, which a busy machine is slow to advance.
  fakeClock?.tick(1);
  await new Promise((resolve) => whenIdle(resolve));
  await until(() => !openChannels);
}

function createStage(name, cleanups) {
  const baseUrl = `${location.origin}/${name}/`;
  const node = document.body.appendChild(document.createElement("div"));
  const root = createRoot(node, { onCaughtError() {} });
  const requests = [];
  let flying = 0;
  const script = (method) => async (...args) => {
    const body = JSON.stringify([method, ...args]);
    return (await fetch(`${baseUrl}script`, { method: "POST", body })).json();
  };
  const stage = {
    node,
    baseUrl,
    api: new Proxy({}, { get: (_, method) => script(method) }),
    /** Every text that could have been painted, without repeats. */
    history: [],
    /** While set, requests fail as if there were no network. */
    isOffline: false,
    count: (path) => requests.filter((url) => url === baseUrl + path).length,
    createClient(options) {
      const client = createClient({ baseUrl, storage: false, retry: 0, fetch: send, ...options });
      cleanups.unshift(() => client.close());
      return client;
    },
    render(children, client = stage.client) {
      const guarded = (
        <Boundary>
          <Suspense fallback="loading">{children}</Suspense>
        </Boundary>
      );
      root.render(
        <StrictMode>
          {client ? <ClientProvider client={client}>{guarded}</ClientProvider> : guarded}
        </StrictMode>,
      );
    },
    async shows(text) {
      await until(
        () => node.innerText === text && note(),
        () => `"${node.innerText}" is "${text}"`,
      );
    },
    async settled() {
      do {
        await until(() => !flying);
        await idle();
      } while (flying);
    },
    idle,
    /** Puts a response in memory. Unlike a preload, it spares no later mount its revalidation. */
    observeOnce: (path) =>
      new Promise((resolve) => {
        const stop = stage.client.fetch(path).observe(() => resolve(stop()));
      }),
    mostChannels: () => mostChannels,
    click: (selector = "button") => node.querySelector(selector).click(),
    /** Lets `tick` jump ahead, while time also goes on by itself. */
    clock() {
      fakeClock = FakeTimers.install({
        now: Date.now(),
        toFake: ["Date", "setTimeout", "clearTimeout", "setInterval", "clearInterval"],
        shouldAdvanceTime: true,
        advanceTimeDelta: 4,
        shouldClearNativeTimers: true,
      });
      // A timer that Preact has set on this clock must run, or it never runs an effect again.
      cleanups.unshift(async () => {
        await idle();
        fakeClock.tick(1);
        fakeClock.uninstall();
        fakeClock = undefined;
      });
      return fakeClock;
    },
  };
  function note() {
    return stage.history.at(-1) === node.innerText || stage.history.push(node.innerText);
  }
  async function send(request) {
    requests.push(request.url);
    if (stage.isOffline) throw new TypeError("offline");
    if (request.url.endsWith("/events")) return fetch(request);
    flying++;
    try {
      const response = await fetch(request);
      await response.clone().arrayBuffer();
      return response;
    } finally {
      flying--;
    }
  }
  stage.client = stage.createClient();
  new MutationObserver(async () => {
    // Preact swaps in a fallback over several microtasks, between which nothing is painted.
    for (let turn = 0; turn < 10; turn++) await null;
    note();
  }).observe(node, { subtree: true, childList: true, characterData: true, attributes: true });
  cleanups.push(() => (root.unmount(), node.remove()));
  return stage;
}

/** Runs one scenario on the site `name`. It also fails on any warning or unhandled rejection. */
export async function run(title, name) {
  const cleanups = [];
  const complaints = [];
  mostChannels = 0;
  const stage = createStage(name, cleanups);
  console.error = console.warn = (first, ...rest) => {
    // React 18 logs each error that a boundary has caught.
    if (!/^The above error/.test(first)) complaints.push([first, ...rest].join(" "));
  };
  globalThis.onunhandledrejection = ({ reason }) => complaints.push(`Unhandled: ${reason}`);
  try {
    await scenarios.get(title)(Object.assign(stage, { complaints }));
    equal(complaints, []);
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

export function titles() {
  return [...scenarios.keys()];
}
