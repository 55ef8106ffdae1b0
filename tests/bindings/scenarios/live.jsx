import { useConnection, useMutation } from "hooks";
import { Suspense } from "react";
import { equal, scenario, until } from "./harness.jsx";
import { Show } from "./reading.jsx";

function Live({ endpoint = "events", onHint = true, trust, children }) {
  const state = useConnection(endpoint, { trust, preload: { onHint, maxConcurrent: 3 } });
  return (
    <>
      {`${state} `}
      <Suspense fallback="loading">{children}</Suspense>
    </>
  );
}

const streams = (s, count) => until(async () => await s.api.streams() === count);

scenario("one stream serves StrictMode and inline options, and ends on unmount", async (s) => {
  for (const n of [1, 2, 3]) {
    s.render(<Live>{n}</Live>);
    await s.shows(`open ${n}`);
  }
  equal([s.history[0], s.count("events"), await s.api.streams()], ["connecting 1", 1, 1]);
  s.render("away");
  await streams(s, 0);
});

scenario("a null endpoint is off, and a change of options connects again", async (s) => {
  s.render(<Live endpoint={null}>0</Live>);
  await s.shows("closed 0");
  await s.settled();
  equal(s.count("events"), 0);
  for (const [n, onHint] of [[1, true], [2, false]]) {
    s.render(<Live onHint={onHint}>{n}</Live>);
    await s.shows(`open ${n}`);
    equal([s.history.at(-2), s.count("events")], [`connecting ${n}`, n]);
  }
  s.render(<Live endpoint={null}>3</Live>);
  await s.shows("closed 3");
  await streams(s, 0);
});

scenario(
  "the server's invalidation renders, and its hint makes the next page instant",
  async (s) => {
    await s.api.set("a", "one");
    await s.api.set("next", "next");
    s.render(
      <Live>
        <Show url="a" />
      </Live>,
    );
    await s.shows("open one");
    await s.api.set("a", "two");
    await s.api.invalidate("a");
    await s.shows("open two");
    await s.api.hint(`${s.baseUrl}next`);
    await until(() => s.client.peek("next"));
    s.render(
      <Live>
        <Show url="next" />
      </Live>,
    );
    await s.shows("open next");
    equal(s.history.slice(-3), ["open one", "open two", "open next"]);
  },
);

scenario("with trust, a new client on the same storage reads only what has changed", async (s) => {
  const page = <Live trust>{["a", "b"].map((url) => <Show key={url} url={url} />)}</Live>;
  const options = { name: s.baseUrl, storage: caches };
  for (const path of ["a", "b"]) await s.api.set(path, path);
  const first = s.createClient(options);
  let hasGap = false;
  first.onEvent(({ source }) => hasGap ||= source === "gap");
  s.render(<Live trust />, first);
  await until(() => hasGap);
  s.render(page, first);
  await s.shows("open ab");
  s.render("away", first);
  await streams(s, 0);
  await first.close();

  await s.api.set("b", "B");
  await s.api.invalidate("b");
  s.render(page, s.createClient(options));
  await s.shows("open aB");
  await s.settled();
  dispatchEvent(new Event("focus"));
  await s.settled();
  equal([s.count("a"), s.count("b")], [1, 2]);
});

function Writer({ report }) {
  const mutation = useMutation();
  report(mutation);
  return `${mutation.pending ? "saving" : "ready"} ${mutation.error?.name ?? "-"} `;
}

async function mountWriter(s) {
  const writer = { functions: new Set() };
  const report = (mutation) => {
    Object.assign(writer, mutation);
    if (s.history.includes("ready - a")) writer.functions.add(mutation.mutate);
  };
  await s.api.set("list", ["a"]);
  s.render(
    <>
      <Writer report={report} />
      <Suspense fallback="loading">
        <Show url="list" />
      </Suspense>
    </>,
  );
  await s.shows("ready - a");
  await s.settled();
  return writer;
}

const adding = (item) => ({
  optimistic: [{ request: "list", update: (list) => [...new Set([...list, item])] }],
});

scenario("a write shows at once, is pending until the last ends, and never flickers", async (s) => {
  const writer = await mountWriter(s);
  for (const path of ["b", "c"]) {
    await s.api.set(path, path, { status: 201 });
    await s.api.hold(path);
  }
  const [b, c] = ["b", "c"].map((path) => writer.mutate(path, adding(path)));
  await s.shows("saving - abc");
  s.history.length = 0;
  await s.api.set("list", ["a", "b"]);
  await s.api.release("b");
  equal((await b).status, 201);
  await s.idle();
  equal(s.node.innerText, "saving - abc");
  await s.api.set("list", ["a", "b", "c"]);
  await s.api.release("c");
  equal(await (await c).json(), "c");
  await s.shows("ready - abc");
  await s.settled();
  equal([s.history.filter((text) => !text.endsWith("abc")), writer.functions.size], [[], 1]);
});

scenario("a refused write rolls back into `error`, and nothing rejects", async (s) => {
  const writer = await mountWriter(s);
  await s.api.set("b", { field: "title" }, { status: 400 });
  equal(await writer.mutate("b", { method: "put", ...adding("b") }), undefined);
  await s.shows("ready HttpError a");
  const { message, response } = writer.error;
  equal(message, `Cannot PUT ${s.baseUrl}b: the server answered 400`);
  equal(await response.json(), { field: "title" });
  writer.reset();
  await s.shows("ready - a");

  s.isOffline = true;
  writer.mutate("b", adding("b"));
  await s.shows("ready RequestError a");
  writer.mutate("b", { method: "GET" });
  await s.shows("ready RangeError a");
  s.isOffline = false;
  await s.api.set("b", "b");
  writer.mutate("b");
  await s.shows("ready - a");
});
