// A page whose parts mount, hide, suspend and fail at random, over a server that keeps changing.
import { clock, pass, turns } from "./model_time.js";
import { ClientProvider, useFetch, useFetchAll, useQuery } from "hooks";
import { Activity, Component, memo, startTransition, StrictMode, Suspense } from "react";
import { createRoot } from "react-dom/client";
import { createClient } from "../../../mod.ts";

const CACHE_CONTROL = {
  plain: "private",
  fresh: "max-age=3600",
  secret: "no-store",
  old: "private",
};
const PATHS = Object.keys(CACHE_CONTROL);
const PARTS = 5;

const field = (name) => async (response) => (await response.json())[name].text;
const [title, body] = ["title", "body"].map(field);
const titleOf = (data) => data.title.text;

/** Each kind of component, and which of the server's fields it shows. */
const KINDS = {
  fetch: ["title", (url) => titleOf(useFetch(url))],
  select: ["title", (url) => useFetch(url, { select: titleOf, keepPrevious: true })],
  title: ["title", (url) => useFetch(url, { transform: title })],
  body: ["body", (url) => useFetch(url, { transform: body })],
  inline: ["body", (url) => useFetch(url, { transform: (r) => r.json() }).body.text],
  all: ["title", (url) => titleOf(useFetchAll([url, "secret"])[0])],
  query: ["body", (url) => useQuery(url, { transform: body, keepPrevious: true }).data],
};

const Reader = memo(({ kind, url }) => <p>{KINDS[kind][1](url)}</p>);

class Boundary extends Component {
  state = {};

  static getDerivedStateFromError() {
    return { hasFailed: true };
  }

  render() {
    if (!this.state.hasFailed) return this.props.children;
    return <button type="button" onClick={() => this.setState({ hasFailed: false })} />;
  }
}

function Page({ client, parts }) {
  return (
    <ClientProvider client={client}>
      <Suspense fallback="loading">
        {parts.map((part, index) => {
          if (!part) return null;
          const reader = <Reader key={part.kind} kind={part.kind} url={part.url} />;
          return (
            <Activity key={index} mode={part.isHidden ? "hidden" : "visible"}>
              <Boundary>{index % 2 ? <Suspense fallback="…">{reader}</Suspense> : reader}</Boundary>
            </Activity>
          );
        })}
      </Suspense>
    </ClientProvider>
  );
}

/** Whole numbers below a limit, by Mulberry32. */
function randomFrom(seed) {
  return (limit) => {
    seed = seed + 0x6d2b79f5 | 0;
    let mixed = Math.imul(seed ^ seed >>> 15, seed | 1);
    mixed ^= mixed + Math.imul(mixed ^ mixed >>> 7, mixed | 61);
    return ((mixed ^ mixed >>> 14) >>> 0) % limit;
  };
}

function createServer(pick) {
  const server = {
    versions: Object.fromEntries(PATHS.map((path) => [path, 0])),
    /** By path, a status to fail with, or `"offline"`. */
    faults: {},
    /** It answers in a shape that makes every component throw. */
    isOldBuild: false,
    requests: 0,
    text: (path, name) => `${path} ${name} ${server.versions[path]}`,
    async fetch({ url }) {
      server.requests++;
      const path = url.split("/").pop();
      const fault = server.faults[path];
      const data = server.isOldBuild ? {} : {
        title: { text: server.text(path, "title") },
        body: { text: server.text(path, "body") },
      };
      await new Promise((resolve) => setTimeout(resolve, pick([1, 1, 30, 400, 2000])));
      if (fault === "offline") throw new TypeError("offline");
      const headers = { "cache-control": CACHE_CONTROL[path], "cache-tags": path };
      return Response.json(data, { status: fault ?? 200, headers });
    },
  };
  return server;
}

/** Plays one schedule. Returns what went wrong, if anything did. */
export async function play(seed) {
  const random = randomFrom(seed);
  const pick = (items) => items[random(items.length)];
  const server = createServer(pick);
  const client = createClient({ baseUrl: "http://api.test", storage: false, fetch: server.fetch });
  const node = document.body.appendChild(document.createElement("div"));
  const root = createRoot(node, { onCaughtError() {}, onRecoverableError() {} });
  let parts = Array(PARTS).fill(null);

  function show(next) {
    parts = next;
    const render = () =>
      root.render(
        <StrictMode>
          <Page client={client} parts={next} />
        </StrictMode>,
      );
    if (random(2)) startTransition(render);
    else render();
  }
  function changePart(change) {
    const index = random(PARTS);
    show(parts.with(index, change(parts[index])));
  }
  function write(path) {
    server.versions[path]++;
    client.invalidate([path]);
  }
  const resetBoundaries = () => node.querySelectorAll("button").forEach((button) => button.click());
  const mount = () => changePart(() => ({ kind: pick(Object.keys(KINDS)), url: pick(PATHS) }));
  const toggle = () => changePart((part) => part && { ...part, isHidden: !part.isHidden });
  const wait = () => pass(pick([1, 60, 400, 1500, 7000]));
  const steps = [
    ...[mount, mount, mount, toggle, toggle, wait, wait, wait, resetBoundaries],
    () => changePart((part) => part && { ...part, url: pick(PATHS) }),
    () => changePart(() => null),
    () => write(pick(PATHS.filter((path) => path !== "old"))),
    () => server.faults[pick(PATHS)] = pick([undefined, undefined, 500, 503, "offline"]),
    () => random(4) || client.clear(),
  ];

  /** A user resets what has failed, a few times, and waits. */
  async function mismatchOnceQuiet() {
    const expected = parts.filter(Boolean)
      .map(({ kind, url }) => server.text(url, KINDS[kind][0])).join();
    let shown;
    for (let round = 0; round < 8 && shown !== expected; round++) {
      resetBoundaries();
      await pass(15_000);
      shown = [...node.querySelectorAll("p")].filter((p) => p.checkVisibility())
        .map((p) => p.textContent).join();
    }
    if (shown !== expected) return `shows "${shown}" for "${expected}": ${JSON.stringify(parts)}`;
  }

  async function run() {
    server.isOldBuild = true;
    client.preload(["old"]);
    // Until then, the preload would stand for a mount's revalidation.
    await pass(8000);
    server.isOldBuild = false;
    for (let step = 0; step < 40; step++) {
      await pick(steps)();
      await turns(random(4));
    }
    server.faults = {};
    show(parts.map((part) => part && { ...part, isHidden: false }));
    const mismatch = await mismatchOnceQuiet();
    if (mismatch) return mismatch;
    PATHS.forEach(write);
    return await mismatchOnceQuiet();
  }

  async function leftovers() {
    await pass(60_000);
    const { requests } = server;
    client.invalidate(["*"]);
    dispatchEvent(new Event("online"));
    await pass(1000);
    if (server.requests > requests) return "still reads after unmounting";
    if (clock.countTimers()) return "has left a timer";
  }

  const mismatch = await run();
  root.unmount();
  node.remove();
  const problem = mismatch ?? await leftovers();
  await client.close();
  await pass(10_000);
  return problem && `Seed ${seed} ${problem}`;
}
