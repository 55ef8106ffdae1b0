import { Suspense } from "react";
import { Boundary, equal, scenario, until } from "./harness.jsx";
import { Show } from "./reading.jsx";

scenario("each reset of an error boundary makes one new read", async (s) => {
  s.isOffline = true;
  s.render(<Show url="a" />);
  await s.shows(`RequestError Cannot GET ${s.baseUrl}a: offline`);
  s.isOffline = false;
  const answers = [[{ status: 500 }, "HttpError 500"], [{ raw: true }, "RequestError 200"], [
    {},
    "A",
  ]];
  for (const [index, [init, text]] of answers.entries()) {
    await s.api.set("a", "A", init);
    await s.settled();
    equal(s.count("a"), index + 1);
    s.click();
    await s.shows(text);
  }
  await s.settled();
  equal(s.count("a"), 4);
});

scenario("a failed read is not repeated behind its boundary", async (s) => {
  const clock = s.clock();
  await s.api.set("a", "A", { status: 503 });
  s.render(<Show url="a" />);
  await s.shows("HttpError 503");
  await s.settled();
  clock.tick(600_000);
  await s.settled();
  equal([s.count("a"), clock.countTimers()], [1, 0]);
});

scenario("two reads that fail apart under one Suspense both reach a boundary", async (s) => {
  await s.api.set("b", "B", { status: 500 });
  for (const url of ["a", "b"]) await s.api.hold(url);
  s.render(["a", "b"].map((url) => (
    <Boundary key={url}>
      <Show url={url} />
    </Boundary>
  )));
  // For 300 ms after a fallback, React 19 may render again by a timer, which looks like a reset.
  await s.shows("loading");
  await new Promise((resolve) => setTimeout(resolve, 700));
  await s.idle();
  await s.api.release("a");
  await until(() => s.count("b") && s.client.stats.duration);
  await s.idle();
  await s.idle();
  await s.api.release("b");
  await s.shows("HttpError 404HttpError 500");
  await s.settled();
  equal([s.count("a"), s.count("b")], [1, 1]);
});

scenario("a reset reads again while another part of the page is still loading", async (s) => {
  await s.api.hold("slow");
  s.render(
    ["a", "slow"].map((url) => (
      <Boundary key={url}>
        <Suspense fallback="…">
          <Show url={url} />
        </Suspense>
      </Boundary>
    )),
  );
  await s.shows("HttpError 404…");
  await s.api.set("a", "A");
  await s.idle();
  s.click();
  await s.shows("A…");
  await s.api.release("slow");
});

for (const status of [401, 403, 404, 410]) {
  scenario(`a ${status} on a refresh takes the data away`, async (s) => {
    await s.api.set("a", "secret");
    s.render(<Show url="a" />);
    await s.shows("secret");
    await s.api.set("a", null, { status });
    await s.client.invalidate(["a"]);
    await s.shows(`HttpError ${status}`);
    await s.api.set("a", "back");
    await s.settled();
    s.history.length = 0;
    s.click();
    await s.shows("back");
    equal([s.history.includes("secret"), s.count("a")], [false, 3]);
  });
}

scenario("any other failure of a refresh keeps the data, and the next success shows", async (s) => {
  const clock = s.clock();
  await s.api.set("a", "good");
  s.render(<Show url="a" />);
  await s.shows("good");
  for (const init of [{ status: 500 }, { status: 429 }, { status: 400 }, { raw: true }, null]) {
    await s.api.set("a", "bad", init ?? {});
    s.isOffline = !init;
    const count = s.count("a");
    await s.client.invalidate(["a"]);
    clock.tick(100);
    await until(() => s.count("a") > count);
    await s.settled();
  }
  s.isOffline = false;
  await s.api.set("a", "better");
  clock.tick(30_000);
  await s.shows("better");
  equal(s.history.slice(-2), ["good", "better"]);
  equal(s.complaints.splice(0).map((text) => /expected JSON/.test(text)), [true]);
});

scenario("a transform or select that throws, and a bad option, reach the boundary", async (s) => {
  await s.api.set("a", "A");
  const cases = [
    [{ transform: () => Promise.reject(new Error("unreadable")) }, "Error unreadable"],
    [{ select: () => JSON.parse("{") }, "SyntaxError"],
    [{ method: "POST" }, "RangeError Cannot useFetch: the method must be GET, received POST"],
    [{ refreshInterval: -1 }, "RangeError Cannot useFetch: refreshInterval must be at least 0"],
    [{ url: undefined }, "TypeError Cannot resolve undefined"],
  ];
  for (const [key, [options, text]] of cases.entries()) {
    s.render(
      <Boundary key={key}>
        <Show url="a" {...options} />
      </Boundary>,
    );
    await until(() => s.node.innerText.startsWith(text), () => s.node.innerText);
  }
});

scenario("a transform that throws never leaves another's value on show", async (s) => {
  await s.api.set("a", { x: "X" });
  const field = (name) => async (response) =>
    (await response.json())[name] ?? Promise.reject(new Error(`no ${name}`));
  s.render(["x", "y"].map((name) => (
    <Boundary key={name}>
      <Show url="a" transform={field(name)} />
    </Boundary>
  )));
  await s.shows("XError no y");
});

scenario("a component whose signal aborts fails alone", async (s) => {
  await s.api.set("a", "A");
  await s.api.hold("a");
  const abort = new AbortController();
  s.render(
    [abort.signal, undefined].map((signal, key) => (
      <Boundary key={key}>
        <Suspense fallback="…">
          <Show url="a" signal={signal} />
        </Suspense>
      </Boundary>
    )),
  );
  await s.shows("……");
  abort.abort(new Error("stopped"));
  await s.shows("Error stopped…");
  await s.api.release("a");
  await s.shows("Error stoppedA");
});
