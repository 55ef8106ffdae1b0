import { useClient, useFetch } from "hooks";
import { memo, useEffect, useState } from "react";
import * as freshet from "../../../mod.ts";
import { equal, FRESH, NO_STORE, scenario, until } from "./harness.jsx";

export function Show({ url, ...options }) {
  return <span>{useFetch(url, options)}</span>;
}

scenario("a first load suspends, and is one read for all its components", async (s) => {
  await s.api.set("a", "A");
  await s.api.hold("a");
  s.render([1, 2, 3].map((key) => <Show key={key} url="a" />));
  await s.shows("loading");
  await s.api.release("a");
  await s.shows("AAA");
  await s.settled();
  equal(s.count("a"), 1);
});

scenario("a stale memory hit shows without suspending, and is revalidated once", async (s) => {
  await s.api.set("a", "old");
  await s.observeOnce("a");
  await s.api.set("a", "new");
  s.render([1, 2].map((key) => <Show key={key} url="a" />));
  await s.shows("newnew");
  await s.settled();
  equal([s.history, s.count("a")], [["oldold", "newnew"], 2]);
});

scenario("coming back to a page revalidates what is stale, and not what is fresh", async (s) => {
  await s.api.set("a", "A");
  await s.api.set("b", "B", FRESH);
  const page = ["a", "b"].map((url) => <Show key={url} url={url} />);
  for (const [children, text] of [[page, "AB"], ["away", "away"], [page, "AB"]]) {
    s.render(children);
    await s.shows(text);
    await s.settled();
  }
  equal([s.history.slice(-3), s.count("a"), s.count("b")], [["AB", "away", "AB"], 2, 1]);
});

for (const directive of ["no-store", "no-cache"]) {
  scenario(`a ${directive} response is one read, and no later mount shows it`, async (s) => {
    const init = { headers: { "cache-control": directive } };
    await s.api.set("a", "first", init);
    for (const [children, text] of [[<Show key="a" url="a" />, "first"], ["away", "away"]]) {
      s.render(children);
      await s.shows(text);
      await s.settled();
    }
    await s.api.set("a", "second", init);
    s.history.length = 0;
    s.render(<Show url="a" />);
    await s.shows("second");
    await s.settled();
    equal([s.history.includes("first"), s.count("a")], [false, 2]);
  });
}

scenario("hooks use the default client where there is no provider", async (s) => {
  await s.api.set("a", "A");
  let client;
  function Probe() {
    client = useClient();
    return <Show url={`${s.baseUrl}a`} />;
  }
  s.render(<Probe />, null);
  await s.shows("A");
  equal([client.peek(`${s.baseUrl}a`), freshet.peek(`${s.baseUrl}a`)], ["A", "A"]);
  s.render(<Probe />);
  await until(() => client === s.client);
});

scenario("a changed URL never shows the previous one's data", async (s) => {
  for (const id of [1, 2]) {
    await s.api.set(`issues/${id}`, `issue${id}`);
    await s.api.set(`issues/${id}/comments`, `comments${id}`, NO_STORE);
  }
  const seen = new Set();
  function Detail({ id }) {
    const issue = useFetch(`issues/${id}`);
    const text = `${id} ${issue} ${useFetch(`issues/${id}/comments`)}`;
    seen.add(text);
    return <p>{text}</p>;
  }
  for (const id of [1, 2]) {
    s.render(<Detail id={id} />);
    await s.shows(`${id} issue${id} comments${id}`);
    await s.settled();
    equal([s.count(`issues/${id}`), s.count(`issues/${id}/comments`)], [1, 1]);
  }
  equal([...seen], ["1 issue1 comments1", "2 issue2 comments2"]);
});

scenario("inline headers cause no refetch, and other values get other data", async (s) => {
  await s.api.set("me", null, { echo: "authorization" });
  const page = (n, token) => (
    <>
      {n}
      <Show url="me" headers={{ Authorization: "ann" }} />
      <Show url="me" headers={new Headers({ authorization: token })} />
    </>
  );
  for (const n of [1, 2, 3]) {
    s.render(page(n, "bob"));
    await s.shows(`${n}annbob`);
  }
  await s.settled();
  equal(s.count("me"), 2);
  s.render(page(4, "eve"));
  await s.shows("4anneve");
  equal(s.history.includes("4annbob"), false);
});

scenario("an inline transform runs once for each response", async (s) => {
  await s.api.set("chart", "one", { raw: true });
  const made = [];
  function Chart({ n }) {
    const src = useFetch("chart", {
      transform: async (response) => {
        const url = URL.createObjectURL(await response.blob());
        made.push(url);
        return url;
      },
    });
    return <p>{`${n} ${made.indexOf(src)}`}</p>;
  }
  for (const n of [1, 2, 3]) {
    s.render(<Chart n={n} />);
    await s.shows(`${n} 0`);
  }
  await s.settled();
  await s.api.set("chart", "two", { raw: true });
  await s.client.invalidate(["chart"]);
  await s.shows("3 1");
  await s.settled();
  equal([made.length, s.count("chart"), await (await fetch(made[1])).text()], [2, 2, "two"]);
});

scenario("different transforms of one URL share the read and not the data", async (s) => {
  await s.api.set("a", { x: "X", y: "Y" });
  const field = (name) => async (response) => (await response.json())[name];
  s.render(
    <>
      <Show url="a" transform={(response) => response.status} />
      <Show url="a" transform={field("x")} />
      <Show url="a" transform={field("y")} />
    </>,
  );
  await s.shows("200XY");
  await s.settled();
  equal(s.count("a"), 1);
  await s.api.set("a", { x: "X", y: "Z" });
  await s.client.invalidate(["a"]);
  await s.shows("200XZ");
});

scenario("a slow transform of an older response never replaces a newer one", async (s) => {
  let finish;
  const transform = async (response) => {
    const value = await response.json();
    if (value === "slow") await new Promise((resolve) => finish = resolve);
    return value;
  };
  await s.api.set("a", "first");
  s.render(<Show url="a" transform={transform} />);
  await s.shows("first");
  await s.api.set("a", "slow");
  await s.client.invalidate(["a"]);
  await until(() => finish);
  await s.api.set("a", "last");
  await s.client.invalidate(["a"]);
  await s.shows("last");
  finish();
  await s.settled();
  equal(s.node.innerText, "last");
});

scenario("of 1,000 memoized rows, only the one that changed or came renders", async (s) => {
  const rows = Array.from({ length: 1000 }, (_, id) => ({ id, labels: [{ name: "bug" }] }));
  const rendered = new Set();
  const Row = memo(({ row }) => {
    rendered.add(row.id);
    return <i>{row.note}</i>;
  });
  const List = () => useFetch("rows").map((row) => <Row key={row.id} row={row} />);
  await s.api.set("rows", rows);
  s.render(<List />);
  await until(() => s.node.children.length === 1000);
  const changes = [
    [() => rows[500].note = "changed", "changed", [500]],
    [() => rows.unshift({ id: 1000, note: "new" }), "newchanged", [1000]],
  ];
  for (const [change, text, expected] of changes) {
    rendered.clear();
    change();
    await s.api.set("rows", rows);
    await s.client.invalidate(["rows"]);
    await s.shows(text);
    equal([...rendered], expected);
  }
});

scenario("an equal response, or one with an equal selection, renders nothing", async (s) => {
  const renders = { whole: 0, part: 0 };
  function Whole() {
    renders.whole++;
    return <b>{useFetch("a").n}</b>;
  }
  function Part({ field }) {
    renders.part++;
    return <i>{useFetch("a", { select: (data) => ({ text: data[field] }) }).text}</i>;
  }
  const page = (field) => [<Whole key="whole" />, <Part key="part" field={field} />];
  const change = async (text, shown) => {
    await s.api.set("a", text, { raw: true });
    renders.whole = renders.part = 0;
    const count = s.count("a");
    await s.client.invalidate(["a"]);
    await until(() => s.count("a") > count);
    await s.shows(shown);
    await s.settled();
  };
  await s.api.set("a", { n: 1, x: "X", y: "Y" });
  s.render(page("x"));
  await s.shows("1X");
  await s.settled();
  await change('{ "n": 1, "x": "X", "y": "Y" }', "1X");
  equal(renders, { whole: 0, part: 0 });
  await change('{ "n": 2, "x": "X", "y": "Y" }', "2X");
  equal(renders.part, 0);
  s.render(page("y"));
  await s.shows("2Y");
  equal(s.count("a"), 3);
});

scenario("an inline select may build a map, or a graph with cycles", async (s) => {
  function Tree() {
    const { size } = useFetch("a", { select: (ids) => new Map(ids.entries()) });
    const root = useFetch("a", {
      select(ids) {
        const root = {};
        return Object.assign(root, { children: ids.map((id) => ({ id, tags: [], parent: root })) });
      },
    });
    return `${size} ${root.children.every(({ parent }) => parent === root)}`;
  }
  for (const ids of [[1, 2, 3], [1, 2, 3, 4]]) {
    await s.api.set("a", ids);
    await s.client.invalidate(["a"]);
    s.render(<Tree />);
    await s.shows(`${ids.length} true`);
  }
});

scenario("a component that moves on leaves its transform to those that stay", async (s) => {
  const text = (response) => response.text();
  await s.api.set("a", "A");
  await s.api.set("b", "B", FRESH);
  await s.client.preload(["b"]);
  const stays = <Show key="stays" url="a" transform={text} />;
  s.render([<Show key="moves" url="a" transform={text} />, stays]);
  await s.shows('"A""A"');
  await s.settled();
  s.render([<Show key="moves" url="b" />, stays]);
  await s.shows('B"A"');
  await s.settled();
  await s.api.set("a", "not JSON", { raw: true });
  await s.client.invalidate(["a"]);
  await s.shows("Bnot JSON");
});

scenario("data that changes shape arrives exactly as it was sent", async (s) => {
  const texts = [
    '{"a":[1,2],"b":{"c":null}}',
    '{"b":{"c":null},"a":[1,2]}',
    '{"a":{"0":1,"1":2},"__proto__":{"x":1}}',
    '{"a":[{"id":1},{"id":1,"x":2},null,{}],"__proto__":{"x":2}}',
    '{"a":[{},null,{"id":1,"x":2}]}',
    "null",
    "[]",
    "0",
  ];
  const Text = () => <p>{JSON.stringify(useFetch("a"))}</p>;
  const clock = s.clock();
  for (const text of texts) {
    await s.api.set("a", text, { raw: true });
    clock.tick(100);
    await s.client.invalidate(["a"]);
    s.render(<Text />);
    await s.shows(text);
  }
});

scenario("focus and coming online revalidate, unless the entry is fresh", async (s) => {
  await s.api.set("a", 0);
  await s.api.set("b", "B", FRESH);
  s.render(["a", "b"].map((url) => <Show key={url} url={url} refreshOnFocus={0} />));
  await s.shows("0B");
  await s.settled();
  const reasons = [];
  s.client.onEvent(({ reason }) => reason && reasons.push(reason));
  const events = [[window, "focus"], [document, "visibilitychange"], [window, "online"]];
  for (const [index, [target, type]] of events.entries()) {
    await s.api.set("a", index + 1);
    target.dispatchEvent(new Event(type, { bubbles: true }));
    await s.shows(`${index + 1}B`);
  }
  s.render("away");
  await s.shows("away");
  await s.settled();
  dispatchEvent(new Event("focus"));
  await s.settled();
  equal(reasons, ["focus", "focus", "online"]);
});

scenario("a focus follows the client's refreshOnFocus and staleTime, or the read's", async (s) => {
  const client = s.createClient({ refreshOnFocus: false, staleTime: Infinity });
  const reads = { a: { staleTime: 0 }, b: { refreshOnFocus: 0 } };
  reads.c = { ...reads.a, ...reads.b };
  for (const url in reads) await s.api.set(url, 0);
  s.render(Object.keys(reads).map((url) => <Show key={url} url={url} {...reads[url]} />), client);
  await s.shows("000");
  await s.settled();
  for (const url in reads) await s.api.set(url, 1);
  dispatchEvent(new Event("focus"));
  await s.shows("001");
  await s.settled();
  equal([s.count("a"), s.count("b")], [1, 1]);
});

scenario("a failure under Suspense is one call of onError, for all its components", async (s) => {
  const errors = [];
  const fetch = () => Promise.resolve(new Response("{}", { status: 500 }));
  const client = s.createClient({ fetch, retry: false, onError: (error) => errors.push(error) });
  s.render([1, 2].map((key) => <Show key={key} url="a" />), client);
  await until(() => s.node.querySelector("button"));
  await s.settled();
  equal(errors.map(({ status }) => status), [500]);
});

scenario("refreshInterval polls while mounted and visible, however fresh the data", async (s) => {
  const clock = s.clock();
  await s.api.set("a", 1, FRESH);
  s.render(<Show url="a" refreshInterval={600_000} />);
  await s.shows("1");
  await s.settled();
  await s.api.set("a", 2, FRESH);
  clock.tick(600_000);
  await s.shows("2");
  Object.defineProperty(document, "hidden", { value: true, configurable: true });
  clock.tick(600_000);
  delete document.hidden;
  s.render("away");
  await s.shows("away");
  await s.settled();
  clock.tick(600_000);
  await s.settled();
  equal(s.count("a"), 2);
});

scenario("a tree suspended for longer than entries are kept reads each URL once", async (s) => {
  const clock = s.clock();
  const client = s.createClient({ limits: { maxAge: 1, memoryBytes: 0 }, timeout: 1e9 });
  await s.api.set("a", "A", NO_STORE);
  for (const path of ["b", "c"]) {
    await s.api.set(path, path.toUpperCase());
    await s.api.hold(path);
  }
  const Chain = () => <p>{useFetch("a") + useFetch("b") + useFetch("c")}</p>;
  s.render(<Chain />, client);
  for (const path of ["b", "c"]) {
    await until(() => s.count(path));
    clock.tick(600_000);
    await s.api.release(path);
  }
  await s.shows("ABC");
  await s.settled();
  equal(["a", "b", "c"].map(s.count), [1, 1, 1]);
});

scenario("a mounted read outlasts a sibling that suspends the tree again", async (s) => {
  const clock = s.clock();
  const client = s.createClient({ timeout: 1e9 });
  for (const path of ["a", "b"]) await s.api.set(path, path, NO_STORE);
  await s.api.hold("b");
  s.render([<Show key="a" url="a" />], client);
  await s.shows("a");
  await s.settled();
  s.render(["a", "b"].map((url) => <Show key={url} url={url} />), client);
  await s.shows("loading");
  clock.tick(600_000);
  await s.api.release("b");
  await s.shows("ab");
  await s.settled();
  equal([s.count("a") <= 2, s.count("b")], [true, 1]);
});

scenario("a render that is thrown away leaves no observer and no timer", async (s) => {
  const clock = s.clock();
  await s.api.set("a", "A");
  await s.api.hold("a");
  s.render(<Show url="a" />);
  await s.shows("loading");
  s.render("away");
  await s.api.release("a");
  await s.shows("away");
  await s.settled();
  clock.tick(60_000);
  await s.client.invalidate(["*"]);
  await s.settled();
  equal([s.count("a"), clock.countTimers()], [1, 0]);
});

scenario("a component that replaces another on the same read does not suspend", async (s) => {
  await s.api.set("a", "A", NO_STORE);
  function Swap() {
    const [key, setKey] = useState(1);
    useEffect(() => void (s.swap = () => setKey(2)), []);
    return (
      <p key={key}>
        {key}
        <Show url="a" />
      </p>
    );
  }
  s.render(<Swap />);
  await s.shows("1A");
  await s.settled();
  s.swap();
  await s.shows("2A");
  await s.settled();
  equal(s.history.slice(-2), ["1A", "2A"]);
});

scenario("after clear() no component shows the previous user's data", async (s) => {
  let user = "ann";
  const client = s.createClient({ headers: () => ({ authorization: user }) });
  await s.api.set("me", null, { echo: "authorization", ...FRESH });
  s.render(
    <>
      <Show url="me" />
      <Show url="me" transform={(response) => response.json()} />
    </>,
    client,
  );
  await s.shows("annann");
  await s.settled();
  await s.api.hold("me");
  user = "bob";
  await client.clear();
  await s.shows("loading");
  user = "eve";
  await client.clear();
  await s.api.release("me");
  await s.shows("eveeve");
  equal(s.history.slice(s.history.indexOf("annann") + 1), ["loading", "eveeve"]);
});

scenario("another client in the provider brings its own data", async (s) => {
  await s.api.set("me", null, { echo: "authorization" });
  for (const user of ["ann", "bob"]) {
    const client = s.createClient({ headers: { authorization: user } });
    s.render(
      <p>
        {user}
        <Show url="me" />
      </p>,
      client,
    );
    await s.shows(user + user);
  }
  equal(s.history.includes("bobann"), false);
});
