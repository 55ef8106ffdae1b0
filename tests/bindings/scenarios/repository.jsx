import { createRepositoryContext } from "hooks";
import { useEffect, useLayoutEffect, useMemo, useState } from "react";
import { BehaviorSubject, interval, map, Observable, scan, startWith, Subject } from "rxjs";
import { createEntityLoader, Repository } from "../../../repository.ts";
import { equal, scenario, until } from "./harness.jsx";

const {
  RepositoryProvider,
  useEntity,
  useObservableList,
  useRepository,
  useRepositoryListQuery,
  useRepositoryQuery,
  useSubscribedState,
} = createRepositoryContext();

function provide(s) {
  const repository = new Repository({ entities: { posts: { id: "id" } } });
  const render = (children) =>
    s.render(<RepositoryProvider repository={repository}>{children}</RepositoryProvider>);
  return { repository, render };
}

const post = (id, author, title) => ({ id, author, title });
const titles = (posts) => posts.map(({ title }) => title).join("");
const byTitle = (a, b) => a.title.localeCompare(b.title);

scenario(
  "useRepository gives the provider's repository, and says when there is none",
  async (s) => {
    const { repository, render } = provide(s);
    const Probe = () => `${useRepository() === repository}`;
    render(<Probe />);
    await s.shows("true");
    s.render(<Probe />);
    await s.shows("Error Cannot use the repository: no RepositoryProvider above this has one");
  },
);

scenario("a record query fetches once, follows writes, and never shows another id", async (s) => {
  const { repository, render } = provide(s);
  const calls = [];
  const seen = new Set();
  function Post({ id }) {
    const { entity, status, error } = useRepositoryQuery("posts", { id }, async ({ id }) => {
      calls.push(id);
      if (id === 3) throw new Error("gone");
      return post(id, "ann", await `t${id}`);
    });
    const text = `${id} ${status} ${error?.message ?? entity?.title}`;
    seen.add(text);
    return text;
  }
  render(<Post id={1} />);
  await s.shows("1 idle t1");
  repository.set("posts", post(1, "ann", "edited"));
  await s.shows("1 idle edited");
  repository.set("posts", Object.assign(repository.get("posts", { id: 1 }), { title: "in place" }));
  await s.shows("1 idle in place");
  for (const [id, text] of [[2, "2 idle t2"], [3, "3 error gone"], [1, "1 idle in place"]]) {
    render(<Post id={id} />);
    await s.shows(text);
  }
  equal(calls, [1, 2, 3]);
  equal([...seen].filter((text) => !/^1/.test(text)), [
    "2 fetching undefined",
    "2 idle t2",
    "3 fetching undefined",
    "3 error gone",
  ]);
});

scenario("a list fetches for a new param, and only filters again for new options", async (s) => {
  const { repository, render } = provide(s);
  const posts = [post(1, "ann", "b"), post(2, "ann", "a"), post(3, "bob", "x")];
  const calls = [];
  function Posts({ author, hide, limit }) {
    const { records, status } = useRepositoryListQuery(
      "posts",
      { author },
      {
        filter: (post) => post.author === author && post.title !== hide,
        order: (a, b) => byTitle(a, b),
        limit,
      },
      (param) => {
        calls.push(param.author);
        return Promise.resolve(posts.filter((post) => post.author === param.author));
      },
    );
    return `${author} ${status} ${titles(records)}.`;
  }
  render(<Posts author="ann" />);
  await s.shows("ann idle ab.");
  repository.set("posts", post(4, "ann", "c"));
  await s.shows("ann idle abc.");
  render(<Posts author="ann" hide="a" limit={1} />);
  await s.shows("ann idle b.");
  repository.del("posts", { id: 1 });
  await s.shows("ann idle c.");
  render(<Posts author="bob" />);
  await s.shows("bob idle x.");
  equal([calls, s.history.filter((text) => /^bob \w+ [abc]/.test(text))], [["ann", "bob"], []]);
});

scenario("StrictMode makes one live query, and none is left after unmount", async (s) => {
  const { render } = provide(s);
  const counts = { started: 0, live: 0 };
  const source = (value) =>
    new Observable((subscriber) => {
      counts.started++;
      counts.live++;
      subscriber.next(value);
      return () => counts.live--;
    });
  function Page() {
    const list = useRepositoryListQuery("posts", null, {}, () => source([post(1, "ann", "a")]));
    const one = useRepositoryQuery("posts", { id: 2 }, () => source(post(2, "ann", "b")));
    return titles(list.records) + one.entity?.title;
  }
  render(<Page />);
  await s.shows("abb");
  await s.settled();
  equal(counts, { started: 2, live: 2 });
  render("away");
  await until(() => !counts.live);
});

scenario("a list follows a client's observable through invalidations", async (s) => {
  const { render } = provide(s);
  function Posts() {
    const fetcher = () => s.client.fetch("posts").json();
    return titles(useRepositoryListQuery("posts", {}, { order: byTitle }, fetcher).records);
  }
  await s.api.set("posts", [post(1, "ann", "b")]);
  render(<Posts />);
  await s.shows("b");
  await s.api.set("posts", [post(1, "ann", "b"), post(2, "ann", "a")]);
  await s.client.invalidate(["posts"]);
  await s.shows("ab");
  equal(s.count("posts"), 2);
});

scenario("inline options that throw, or never agree, do not render for ever", async (s) => {
  const { render } = provide(s);
  let renders = 0;
  const posts = Array.from({ length: 30 }, (_, id) => post(id, "ann", "t"));
  function Posts({ options }) {
    renders++;
    return useRepositoryListQuery("posts", {}, options(), () => posts).status;
  }
  let calls = 0;
  const cases = [
    [() => ({ filter: (post) => post.missing.field }), "error"],
    [() => ({ order: () => calls++ % 3 - 1 }), "idle"],
  ];
  for (const [options, status] of cases) {
    render(<Posts key={status} options={options} />);
    await s.shows(status);
    await s.settled();
    renders = 0;
    await s.settled();
    equal(renders, 0);
  }
});

scenario("an observable made inline keeps running, and ends on unmount", async (s) => {
  const clock = s.clock();
  const Timer = () => `${useSubscribedState(interval(600_000), "none")}`;
  s.render(<Timer />);
  await s.shows("none");
  for (const text of ["0", "1", "2"]) {
    await s.settled();
    clock.tick(600_000);
    await s.shows(text);
  }
  s.render("away");
  await s.shows("away");
  await s.settled();
  equal(clock.countTimers(), 0);
});

scenario("an inline pipe that emits at once neither loops nor starts over", async (s) => {
  const clicks = new Subject();
  function Count() {
    const counts = clicks.pipe(scan((n) => n + 1, 0), startWith(0), map((n) => ({ n })));
    return `${useSubscribedState(counts, { n: "none" }).n}`;
  }
  s.render(<Count />);
  for (const text of ["0", "1", "2", "3"]) {
    await s.shows(text);
    clicks.next();
  }
});

scenario("an inline live list follows new props, even those that come with a write", async (s) => {
  const { repository, render } = provide(s);
  repository.multiSet("posts", [post(1, "ann", "a"), post(2, "bob", "b")]);
  function Posts({ n }) {
    const [author, setAuthor] = useState("ann");
    const list = repository.observableList("posts", { filter: (post) => post.author === author });
    const move = () => {
      repository.set("posts", post(3, "ann", "c"));
      setAuthor("bob");
    };
    return (
      <button type="button" onClick={move}>
        {`${n} ${author} ${titles(useSubscribedState(list, []))}`}
      </button>
    );
  }
  for (const n of [1, 2]) {
    render(<Posts n={n} />);
    await s.shows(`${n} ann a`);
  }
  s.click();
  await s.shows("2 bob b");
  repository.set("posts", post(4, "bob", "d"));
  await s.shows("2 bob bd");
});

scenario("an effect may store the value of an inline observable", async (s) => {
  const { repository } = provide(s);
  repository.set("posts", post(1, "ann", "a"));
  let effects = 0;
  function Copy() {
    const posts = useSubscribedState(repository.observableList("posts"), null);
    const [copy, setCopy] = useState([]);
    useEffect(() => void (effects++ < 50 && setCopy([...posts ?? []])), [posts]);
    return titles(copy);
  }
  s.render(<Copy />);
  await s.shows("a");
  await s.settled();
  equal(effects <= 3, true);
});

scenario("a list whose rows are in memory is never painted empty", async (s) => {
  const { render } = provide(s);
  await s.api.set("posts", [post(1, "ann", "a")]);
  await s.client.preload(["posts"]);
  const fetcher = () => s.client.fetch("posts").json();
  function Posts() {
    return titles(useRepositoryListQuery("posts", null, {}, fetcher).records) || "empty";
  }
  function Page() {
    const [isOpen, setOpen] = useState(false);
    return isOpen ? <Posts /> : <button type="button" onClick={() => setOpen(true)}>open</button>;
  }
  render(<Page />);
  await s.shows("open");
  s.click();
  equal(
    await new Promise((resolve) => requestAnimationFrame(() => resolve(s.node.innerText))),
    "a",
  );
});

scenario("a subject's value shows from the first render, and never for another id", async (s) => {
  const { repository, render } = provide(s);
  repository.set("posts", post(1, "ann", "a"));
  const seen = new Set();
  function Title({ id }) {
    const text = `${id} ${
      useSubscribedState(repository.getObservable("posts", { id }), null)?.title
    }`;
    seen.add(text);
    return text;
  }
  render(<Title id={1} />);
  await s.shows("1 a");
  render(<Title id={2} />);
  await s.shows("2 undefined");
  repository.multiSet("posts", [post(1, "ann", "x"), post(2, "ann", "b")]);
  await s.shows("2 b");
  equal([...seen], ["1 a", "2 undefined", "2 b"]);
});

scenario("a value that comes between StrictMode's two subscriptions is kept", async (s) => {
  const subject = new Subject();
  let isSent = false;
  function Value() {
    const value = useSubscribedState(subject, "none");
    useLayoutEffect(() => {
      if (!isSent) subject.next("sent");
      isSent = true;
    }, []);
    return value;
  }
  s.render(<Value />);
  await s.settled();
  await s.shows("sent");
});

scenario("a memoized observable is swapped at once, and its error is thrown", async (s) => {
  const subjects = { a: new Subject(), b: new Subject(), c: new BehaviorSubject("C") };
  function Value({ name }) {
    return `${name} ${useSubscribedState(useMemo(() => subjects[name], [name]), "none")}`;
  }
  s.render(<Value name="a" />);
  await until(() => subjects.a.observed);
  subjects.a.next("A");
  await s.shows("a A");
  s.render(<Value name="b" />);
  await s.shows("b none");
  equal([subjects.a.observed, s.history.includes("b A")], [false, false]);
  s.render(<Value name="c" />);
  await s.shows("c C");
  subjects.c.error(new Error("broken"));
  await s.shows("Error broken");
});

scenario("useEntity reads what is held, and loads the rest in one batch", async (s) => {
  const { repository, render } = provide(s);
  const batches = [];
  const loader = createEntityLoader(repository, "posts", (ids) => {
    batches.push(ids);
    if (ids.includes(5)) throw new Error("down");
    return ids.filter((id) => id !== 4).map((id) => post(id, "ann", `t${id}`));
  });
  function Post({ id, loader }) {
    const { entity, status, error } = useEntity("posts", { id }, loader);
    return `${status} ${error?.message ?? entity?.title};`;
  }
  repository.set("posts", post(1, "ann", "held"));
  render([1, 2, 3, 4].map((id) => <Post key={id} id={id} loader={loader} />));
  await s.shows("idle held;idle t2;idle t3;idle undefined;");
  render([<Post key="a" id={5} loader={loader} />, <Post key="b" id={6} />]);
  await s.shows("error down;idle undefined;");
  for (const id of [5, 6]) repository.set("posts", post(id, "ann", "set"));
  await s.shows("idle set;idle set;");
  equal(batches, [[2, 3, 4], [5]]);
});

scenario("useObservableList has its rows on the first render, and follows its key", async (s) => {
  const { repository, render } = provide(s);
  const seen = new Set();
  function Posts({ author }) {
    const filter = (post) => author ? post.author === author : post.no.such;
    const text = titles(useObservableList("posts", author, { filter, order: byTitle }));
    seen.add(`${author} ${text}`);
    return text;
  }
  for (const row of [post(1, "ann", "b"), post(2, "bob", "x")]) repository.set("posts", row);
  render(<Posts author="ann" />);
  await s.shows("b");
  repository.set("posts", post(3, "ann", "a"));
  await s.shows("ab");
  render(<Posts author="bob" />);
  await s.shows("x");
  equal([...seen], ["ann b", "ann ab", "bob x"]);
  render(<Posts author={null} />);
  await until(() => s.node.innerText.startsWith("TypeError"));
});
