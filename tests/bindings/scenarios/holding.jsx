// How a component that is suspended, hidden or thrown away holds its read, and whose data it gets.
import { useFetch } from "hooks";
import * as React from "react";
import { dehydrate, hydrate } from "../../../mod.ts";
import { equal, FRESH, scenario, until } from "./harness.jsx";
import { Show } from "./reading.jsx";

const { memo, Suspense, useEffect, useState } = React;
/** Preact's Suspense takes no new children while it waits, so only a new one can abandon a render. */
const isPreact = "render" in React;
const field = (name) => async (response) => (await response.json())[name];

/** Leaves what `path` answers now in storage. Returns a client as it is after a reload. */
async function reloadWith(s, path) {
  const options = { name: s.baseUrl, storage: caches };
  const earlier = s.createClient(options);
  await earlier.preload([path]);
  await earlier.close();
  return s.createClient(options);
}

scenario("a stored value that crashes its render is revalidated all the same", async (s) => {
  await s.api.set("me", { name: "ada" });
  const client = await reloadWith(s, "me");
  await s.api.set("me", { name: { first: "ada" } });
  const Name = () => useFetch("me").name.first.toUpperCase();
  s.render(<Name />, client);
  await until(() => s.node.innerText.startsWith("TypeError") && client.peek("me").name.first);
  s.click();
  await s.shows("ADA");
});

scenario("a fresh stored value that its transform cannot read is a miss", async (s) => {
  await s.api.set("me", { name: "ada" }, FRESH);
  const client = await reloadWith(s, "me");
  await s.api.set("me", { name: { first: "ada" } }, FRESH);
  const Name = () =>
    useFetch("me", { transform: async (answer) => (await answer.json()).name.first.toUpperCase() });
  s.render(<Name />, client);
  await s.shows("ADA");
  equal([s.history, s.count("me")], [["loading", "ADA"], 2]);
});

if (React.Activity) {
  scenario("a memoized component follows again after it was hidden", async (s) => {
    const clock = s.clock();
    const Plain = memo(() => <Show url="a" />);
    const Inline = memo(() => <i>{useFetch("a", { transform: (answer) => answer.json() })}</i>);
    const page = (mode) => (
      <React.Activity mode={mode}>
        <Plain />
        <Inline />
      </React.Activity>
    );
    await s.api.set("a", 1);
    s.render(page("visible"));
    await s.shows("11");
    s.render(page("hidden"));
    await s.shows("");
    await s.settled();
    clock.tick(60_000);
    s.render(page("visible"));
    await s.shows("11");
    await s.settled();
    await s.api.set("a", 2);
    await s.client.invalidate(["a"]);
    await s.shows("22");
  });
}

scenario("a hydrated value is not replaced by the older one that a preload restores", async (s) => {
  await s.api.set("a", "v1", FRESH);
  const client = await reloadWith(s, "a");
  await s.api.set("a", "v2", FRESH);
  await s.client.preload(["a"]);
  const preloading = client.preload(["a"]);
  hydrate(client, dehydrate(s.client));
  s.render(<Show url="a" />, client);
  await preloading;
  await s.shows("v2");
  await s.settled();
  equal(s.history, ["v2"]);
});

scenario("a 304 reaches a transform if it changes a header, and not otherwise", async (s) => {
  const statuses = [];
  s.client.onEvent(({ type, status }) => type === "response" && statuses.push(status));
  let runs = 0;
  const total = ({ headers }) => {
    runs++;
    return headers.get("x-total-count");
  };
  for (const [index, count] of ["20", "21", "21"].entries()) {
    await s.api.set("a", [], { headers: { "x-total-count": count } });
    await s.client.invalidate(["a"]);
    s.render(<Show url="a" transform={total} />);
    await until(() => statuses.length > index);
    await s.shows(count);
    await s.settled();
  }
  equal([statuses, runs], [[200, 304, 304], 2]);
});

scenario("a parent and its child never share the result of look-alike transforms", async (s) => {
  await s.api.set("a", { title: "T", body: "B" });
  const [title, body] = ["title", "body"].map(field);
  const seen = new Set();
  function Part({ transform, children }) {
    const text = useFetch("a", { transform });
    seen.add(`${transform === title ? "title" : "body"} ${text}`);
    return <span>{text}{children}</span>;
  }
  s.render(
    <Part transform={title}>
      <Part transform={body} />
    </Part>,
  );
  await s.shows("TB");
  await s.settled();
  equal([[...seen], s.count("a")], [["title T", "body B"], 1]);
});

scenario("the transform of an abandoned render is not lent to another function", async (s) => {
  await s.api.set("a", { title: "T", body: "B" }, FRESH);
  await s.client.preload(["a"]);
  let finish;
  const slow = (name) => async (response) => {
    if (name === "title") await new Promise((resolve) => finish = resolve);
    return (await response.json())[name];
  };
  const Title = () => useFetch("a", { transform: slow("title") });
  s.render(
    <Suspense fallback="…">
      <Title />
    </Suspense>,
  );
  await until(() => finish);
  s.render("away");
  await s.shows("away");
  finish();
  await s.settled();
  s.render(<Show url="a" transform={slow("body")} />);
  await s.shows("B");
  equal(s.history.includes("T"), false);
});

scenario("a mounted component that is given another transform runs it", async (s) => {
  await s.api.set("a", { title: "T", body: "B" });
  for (const [name, text] of [["title", "T"], ["body", "B"], ["title", "T"]]) {
    s.render(<Show url="a" transform={field(name)} />);
    await s.shows(text);
    await s.settled();
  }
  equal([s.history.slice(-3), s.count("a")], [["T", "B", "T"], 1]);
});

scenario("a transform that its own results make anew comes to rest", async (s) => {
  await s.api.set("a", "A");
  let runs = 0;
  function Child({ transform, onData }) {
    const blob = useFetch("a", { transform });
    useEffect(() => onData(blob), [blob]);
    return blob.size;
  }
  function Parent() {
    const [, setBlob] = useState();
    const transform = (response) => {
      runs++;
      return response.blob();
    };
    return (
      <Suspense fallback="loading">
        <Child transform={transform} onData={setBlob} />
      </Suspense>
    );
  }
  s.render(<Parent />);
  await s.shows("3");
  await until(async () => {
    const before = runs;
    await s.idle();
    await s.idle();
    return runs === before;
  });
});

scenario("inline closures that were mixed up are put right, with one warning", async (s) => {
  await s.api.set("a", { title: "T", body: "B" });
  const Part = ({ name, children }) => [useFetch("a", { transform: field(name) }), children];
  s.render(
    <Part name="title">
      <Part key="child" name="body" />
    </Part>,
  );
  await s.shows("TB");
  await s.settled();
  equal(s.complaints.splice(0).map((text) => text.includes("transformKey")), [true]);
});

scenario("transformKey keeps inline closures apart, and a new key runs them again", async (s) => {
  await s.api.set("a", { title: "T", body: "B", note: "N" });
  const seen = new Set();
  function Part({ name, children }) {
    const text = useFetch("a", { transform: field(name), transformKey: name });
    seen.add(`${name} ${text}`);
    return <span>{text}{children}</span>;
  }
  for (const [name, text] of [["body", "TB"], ["note", "TN"]]) {
    s.render(
      <Part name="title">
        <Part name={name} />
      </Part>,
    );
    await s.shows(text);
  }
  equal([...seen], ["title T", "body B", "note N"]);
});

scenario("one's own DELETE leaves the data for a while, and then the 404", async (s) => {
  const clock = s.clock();
  await s.api.set("a", "A");
  s.render(<Show url="a" />);
  await s.shows("A");
  await s.settled();
  await s.api.set("DELETE a", "deleted");
  await s.api.set("a", null, { status: 404 });
  await s.client.mutate("a", { method: "DELETE" });
  await until(() => s.count("a") === 3);
  await s.settled();
  equal(s.node.innerText, "A");
  clock.tick(5000);
  await s.shows("HttpError 404");
});

scenario("a body without `read` is refused with what to do", async (s) => {
  s.render(<Show url="a" body="{}" />);
  await s.shows(
    'RangeError Cannot useFetch: a GET has no body. To read by POST, pass method: "POST" and read: true',
  );
});

scenario("refreshInterval waits for Retry-After", async (s) => {
  const clock = s.clock();
  await s.api.set("a", "A");
  s.render(<Show url="a" refreshInterval={10_000} />);
  await s.shows("A");
  await s.settled();
  await s.api.set("a", null, { status: 429, headers: { "retry-after": "600" } });
  for (let tick = 0; tick < 3; tick++) {
    clock.tick(10_000);
    await s.idle();
    await s.settled();
  }
  equal([s.node.innerText, s.count("a")], ["A", 2]);
});

scenario("a preloaded no-cache response renders with no fallback or second read", async (s) => {
  await s.api.set("a", "A", { headers: { "cache-control": "no-cache" } });
  await s.client.preload(["a"]);
  s.render(<Show url="a" />);
  await s.shows("A");
  await s.settled();
  equal([s.history, s.count("a")], [["A"], 1]);
});

scenario("the reads of abandoned keystrokes do not hold up the last", async (s) => {
  const paths = Array.from({ length: 10 }, (_, index) => `search?q=${index}`);
  for (const path of paths.slice(0, -1)) await s.api.hold(path);
  await s.api.set(paths.at(-1), "found");
  for (const path of paths) {
    s.render(
      <Suspense key={isPreact && path} fallback="…">
        <Show url={path} />
      </Suspense>,
    );
    await until(() => s.count(path));
  }
  await s.shows("found");
  for (const path of paths.slice(0, -1)) await s.api.release(path);
});

scenario("a signal cancels the request that only its render waits for", async (s) => {
  let sent;
  const client = s.createClient({ fetch: (request) => new Promise(() => sent = request) });
  const abort = new AbortController();
  s.render(<Show url="a" signal={abort.signal} />, client);
  await until(() => sent);
  abort.abort(new Error("stopped"));
  await s.shows("Error stopped");
  equal(sent.signal.aborted, true);
});

scenario("a URL that changes on each try of a suspended render gets one warning", async (s) => {
  let tries = 0;
  let triesLeft = 40;
  const client = s.createClient({ fetch: () => Promise.resolve(Response.json("A")) });
  function Restless() {
    // Tries that overlap do not count towards the warning, so their number varies.
    if (!s.complaints.length || triesLeft-- > 0) tries++;
    return useFetch(`a?at=${tries}`);
  }
  s.render(<Restless />, client);
  await s.shows("A");
  equal(s.complaints.splice(0).map((text) => text.includes("Date.now()")), [true]);
});
