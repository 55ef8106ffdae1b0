import { useFetch, useFetchAll, usePages, useQueries, useQuery } from "hooks";
import { useEffect } from "react";
import * as v from "valibot";
import { equal, FRESH, scenario, until } from "./harness.jsx";
import { Show } from "./reading.jsx";

function describe({ status, data, error, stale, fetching }) {
  return [status, data, error?.status ?? error?.name, stale && "stale", fetching && "fetching"]
    .filter(Boolean).join(" ");
}

function State({ url, report, ...options }) {
  const query = useQuery(url, options);
  report?.(query);
  return describe(query);
}

scenario("useQuery goes from idle to data, and shows a failed refresh beside it", async (s) => {
  let query;
  const page = (url) => <State url={url} report={(given) => query = given} />;
  await s.api.set("a", "A");
  s.render(page(null));
  await s.shows("idle");
  s.render(page("a"));
  await s.shows("success A");
  await s.api.set("a", "B", { status: 400 });
  equal(await query.refetch().catch(({ status }) => status), 400);
  await s.shows("success A 400 stale");
  await s.api.set("a", "B");
  equal(await query.refetch(), "B");
  await s.shows("success B");
  equal([s.history.slice(0, 3), s.count("a")], [["idle", "loading fetching", "success A"], 3]);
});

scenario("useQuery throws nothing, for an answer, a select or its own options", async (s) => {
  await s.api.set("a", "A");
  const cases = [
    [{ url: "missing" }, "error 404"],
    [{ url: "a", select: () => JSON.parse("{") }, "error SyntaxError"],
    [{ url: "a", refreshOnFocus: -1 }, "error RangeError"],
    [{ url: undefined }, "error TypeError"],
  ];
  for (const [props, text] of cases) {
    s.render(<State {...props} />);
    await s.shows(text);
  }
});

scenario("useQuery has a memory hit on its first render", async (s) => {
  await s.api.set("a", "A");
  await s.observeOnce("a");
  const seen = new Set();
  s.render(<State url="a" report={(query) => seen.add(describe(query))} />);
  await s.shows("success A");
  equal([...seen], ["success A stale fetching", "success A"]);
});

scenario("useQuery renders only for the fields that its component reads", async (s) => {
  let renders = 0;
  let refetch;
  function Count() {
    renders++;
    const query = useQuery("a", { select: (data) => ({ count: data.length }) });
    refetch = query.refetch;
    return `${query.data?.count}`;
  }
  await s.api.set("a", [1]);
  s.render(<Count />);
  await s.shows("1");
  await s.settled();
  renders = 0;
  for (const init of [{}, { status: 400 }]) {
    await s.api.set("a", [2], init);
    await refetch().catch(() => {});
    await s.settled();
  }
  equal(renders, 0);
  await s.api.set("a", [1, 2]);
  refetch();
  await s.shows("2");
});

scenario("an inline transform or schema settles, whether or not it is asynchronous", async (s) => {
  await s.api.set("a", "2030-01-01");
  let effects = 0;
  function Dates() {
    const toDate = v.transform((text) => new Date(text));
    const dates = [
      useQuery("a", { transform: async (response) => new Date(await response.json()) }).data,
      useQuery("a", { schema: v.pipe(v.string(), toDate) }).data,
      useFetch("a", { schema: v.pipeAsync(v.string(), toDate) }),
    ];
    useEffect(() => void effects++, dates);
    return dates.map((date) => date?.getUTCFullYear()).join();
  }
  s.render(<Dates />);
  await s.shows("2030,2030,2030");
  await s.settled();
  effects = 0;
  s.render(<Dates again />);
  await s.settled();
  equal([effects, s.count("a")], [0, 1]);
  await s.api.set("a", "2031-01-01");
  await s.client.invalidate(["a"]);
  await s.shows("2031,2031,2031");
});

scenario("keepPrevious shows the last input's data until the next has come", async (s) => {
  for (const path of ["a", "b", "c"]) await s.api.set(path, path.toUpperCase());
  for (const path of ["b", "c"]) await s.api.hold(path);
  const page = (url) => (
    <>
      {`${url} `}
      <Show url={url} keepPrevious /> <State url={url} keepPrevious />
    </>
  );
  s.render(page("a"));
  await s.shows("a A success A");
  await s.settled();
  for (const url of ["b", "c"]) {
    s.render(page(url));
    await s.shows(`${url} A success A stale fetching`);
    await s.idle();
  }
  for (const path of ["b", "c"]) await s.api.release(path);
  await s.shows("c C success C");
  equal(s.history.lastIndexOf("loading"), 0);
});

scenario("a focus soon after the last costs nothing, and `false` ignores all", async (s) => {
  const clock = s.clock();
  for (const path of ["a", "b"]) await s.api.set(path, path);
  s.render([<Show key="a" url="a" />, <Show key="b" url="b" refreshOnFocus={false} />]);
  await s.shows("ab");
  await s.settled();
  for (const [wait, count] of [[0, 2], [0, 2], [5000, 3]]) {
    clock.tick(wait);
    dispatchEvent(new Event("focus"));
    await s.idle();
    await s.settled();
    equal([s.count("a"), s.count("b")], [count, 1]);
  }
});

scenario("useFetch of null gives undefined and reads nothing", async (s) => {
  await s.api.set("a", "A");
  const Maybe = ({ url }) => `${useFetch(url)}`;
  for (const [url, text] of [[null, "undefined"], ["a", "A"], [null, "undefined"]]) {
    s.render(<Maybe url={url} />);
    await s.shows(text);
  }
  await s.settled();
  await s.client.invalidate(["*"]);
  await s.settled();
  equal(s.client.stats.requests, 1);
});

scenario("useFetchAll starts all its reads at once, and follows each", async (s) => {
  for (const path of ["a", "b"]) {
    await s.api.set(path, path);
    await s.api.hold(path);
  }
  const All = () =>
    useFetchAll(["a", null, { url: "b", transform: (response) => response.text() }]).join();
  s.render(<All />);
  await until(() => s.count("a") && s.count("b"));
  for (const path of ["a", "b"]) await s.api.release(path);
  await s.shows('a,,"b"');
  await s.settled();
  equal([s.count("a"), s.count("b")], [1, 1]);
  await s.api.set("b", "B");
  await s.client.invalidate(["b"]);
  await s.shows('a,,"B"');
});

scenario("useFetchAll throws a failure without waiting for the other reads", async (s) => {
  await s.api.hold("slow");
  const All = () => useFetchAll(["slow", "missing"]).join();
  s.render(<All />);
  await s.shows("HttpError 404");
  await s.api.release("slow");
});

scenario("useQueries reads only what joins its list", async (s) => {
  for (const path of ["a", "b"]) await s.api.set(path, path);
  const Many = ({ urls }) => useQueries(urls).map(describe).join();
  const steps = [
    [["a"], "success a"],
    [["missing", "b", null, "a"], "error 404,success b,idle,success a"],
    [[], ""],
  ];
  for (const [urls, text] of steps) {
    s.render(<Many urls={urls} />);
    await s.shows(text);
    await s.settled();
  }
  await s.client.invalidate(["*"]);
  await s.settled();
  equal(["a", "b", "missing"].map(s.count), [1, 1, 1]);
});

scenario("two components share a GraphQL read, which its tag refreshes", async (s) => {
  const greet = (name) => ({
    method: "POST",
    read: true,
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ query: `{ greet(name: "${name}") }` }),
    select: ({ data }) => `${data.greet};`,
  });
  const Queried = ({ name }) => useQuery("graphql", greet(name)).data ?? "";
  await s.api.set("greeting", "hi");
  s.render(
    <>
      <Show url="graphql" {...greet("ann")} />
      <Queried name="ann" />
      <Queried name="bob" />
    </>,
  );
  await s.shows("hi ann;hi ann;hi bob;");
  await s.settled();
  equal(s.count("graphql"), 2);
  await s.api.set("greeting", "bye");
  await s.client.invalidate(["greeting"]);
  await s.shows("bye ann;bye ann;bye bob;");
  equal(s.count("graphql"), 4);
});

scenario("a view stays mounted while its token is renewed", async (s) => {
  let token = "old";
  let renewals = 0;
  const client = s.createClient({
    headers: () => ({ authorization: token }),
    renew() {
      renewals++;
      token = "new";
    },
  });
  const paths = ["a", "b", "c"];
  for (const path of paths) await s.api.set(path, 1, { token, ...FRESH });
  s.render(paths.map((url) => <Show key={url} url={url} />), client);
  await s.shows("111");
  await s.settled();
  const nodes = [...s.node.children];
  for (const path of paths) await s.api.set(path, 2, { token: "new" });
  await client.invalidate(paths);
  await s.shows("222");
  equal([renewals, nodes.every((node) => node.isConnected)], [1, true]);
});

function List({ url, report, ...options }) {
  const list = usePages(url, { items: (page) => page.rows, next: (page) => page.next, ...options });
  report?.(list);
  return `${list.error?.name ?? list.status} ${list.items.join("")}${list.hasMore ? "…" : ""}`;
}

scenario("usePages loads more, follows a change, and renders only for what it shows", async (s) => {
  let list;
  let renders = 0;
  function report(given) {
    list = given;
    renders++;
  }
  await s.api.set("one", { rows: ["a", "b"], next: "two" });
  await s.api.set("two", { rows: ["c"] });
  s.render(<List url="one" report={report} />);
  await s.shows("success ab…");
  await list.loadMore();
  await s.shows("success abc");
  await s.settled();
  equal([s.count("one"), s.count("two")], [1, 1]);
  renders = 0;
  equal(await list.refetch(), ["a", "b", "c"]);
  await s.settled();
  equal(renders, 0);
  await s.api.set("two", { rows: ["C"] });
  await s.client.invalidate(["two"]);
  await s.shows("success abC");

  s.render("away");
  await s.shows("away");
  await s.settled();
  const { requests } = s.client.stats;
  await s.client.invalidate(["*"]);
  await s.settled();
  equal(s.client.stats.requests, requests);
  s.render(<List url="one" />);
  await s.shows("success abC");
  equal(s.history.slice(-2), ["away", "success abC"]);
});

scenario("usePages keeps the last list for a new input, and throws nothing", async (s) => {
  for (const path of ["a", "b"]) await s.api.set(path, { rows: [path] });
  await s.api.hold("b");
  s.render(<List url={null} keepPrevious />);
  await s.shows("idle");
  s.render(<List url="a" keepPrevious />);
  await s.shows("success a");
  s.render(<List url="b" keepPrevious />);
  await until(() => s.count("b"));
  await s.api.release("b");
  await s.shows("success b");
  equal(s.history.slice(-2), ["success a", "success b"]);
  s.render(<List url="b" maxPages={0} />);
  await s.shows("RangeError");
  s.render(<List url="b" />);
  await s.shows("success b");
});

scenario(
  "an inline select of usePages or useQuery applies at once, and comes to rest",
  async (s) => {
    await s.api.set("a", ["a", "b"]);
    const seen = new Set();
    let renders = 0;
    function Without({ row }) {
      renders++;
      const select = (rows) => new Set(rows.filter((other) => other !== row));
      const sets = [usePages("a", { select }).data, useQuery("a", { select }).data];
      const text = `${row} ${sets.map((set) => [...set ?? []])}`;
      if (sets.every(Boolean)) seen.add(text);
      return text;
    }
    for (const [row, text] of [["a", "a b,b"], ["b", "b a,a"]]) {
      s.render(<Without row={row} />);
      await s.shows(text);
      await s.settled();
    }
    renders = 0;
    await s.idle();
    equal([[...seen], renders], [["a b,b", "b a,a"], 0]);
  },
);
