// Telling a boundary's reset from React's own retries, on pages that are busy or cannot say so.
import { useFetch, useFetchAll } from "hooks";
import { Boundary, equal, scenario, until } from "./harness.jsx";
import { Show } from "./reading.jsx";

const { requestIdleCallback } = globalThis;

const IDLE_CALLBACKS = {
  "the browser's idle callback": requestIdleCallback,
  // As on a slow device, where a render outlasts the timeout.
  "an idle callback that times out": (task) => setTimeout(task, 1, { didTimeout: true }),
  "no idle callback": undefined,
};

function setIdleCallback(callback) {
  if (callback) globalThis.requestIdleCallback = callback;
  else delete globalThis.requestIdleCallback;
}

async function withIdleCallback(replacement, run) {
  setIdleCallback(replacement);
  try {
    await run();
  } finally {
    setIdleCallback(requestIdleCallback);
  }
}

function block(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

/** Its first render that finds the error takes as long as `delays`, one for each component. */
function slowPage(delays) {
  let hasFailed = false;
  function Failing() {
    try {
      return useFetch("a");
    } catch (thrown) {
      hasFailed ||= thrown instanceof Error;
      throw thrown;
    }
  }
  function Slow() {
    if (hasFailed) block(delays.shift() ?? 0);
    return null;
  }
  const siblings = delays.map((_, key) => <Slow key={key} />);
  return () => [
    <Boundary key="a">
      <Failing />
    </Boundary>,
    siblings,
  ];
}

const RENDERS = { "many slices": Array(40).fill(6), "one long slice": [200, 6, 6, 6, 6, 6] };

for (const [name, idleCallback] of Object.entries(IDLE_CALLBACKS)) {
  for (const [shape, delays] of Object.entries(RENDERS)) {
    scenario(`with ${name}, an error in a render of ${shape} is one read`, async (s) => {
      const Page = slowPage([...delays]);
      await withIdleCallback(idleCallback, async () => {
        s.render(<Page />);
        await s.shows("HttpError 404");
      });
      await s.settled();
      equal(s.count("a"), 1);
    });
  }
}

for (const [name, idleCallback] of Object.entries(IDLE_CALLBACKS)) {
  scenario(`with ${name}, a reset that no user has caused reads again`, async (s) => {
    const show = (key) =>
      s.render(
        <Boundary key={key}>
          <Show url="a" />
        </Boundary>,
      );
    await withIdleCallback(idleCallback, async () => {
      show(0);
      await s.shows("HttpError 404");
      await s.api.set("a", "A");
      // A reset within the same rendering is taken for a retry, so a slow machine needs several.
      let resets = 0;
      await until(async () => {
        await new Promise((resolve) => setTimeout(resolve, 200 * ++resets));
        if (s.count("a") > 1) return true;
        show(resets);
      });
      await s.shows("A");
    });
  });
}

scenario("a click resets a boundary on a page that is too busy to be idle", async (s) => {
  const waiting = [];
  await withIdleCallback((task) => waiting.push(task), async () => {
    s.render(<Show url="a" />);
    await s.shows("HttpError 404");
    await s.api.set("a", "A");
    s.click();
    await s.shows("A");
    equal(s.count("a"), 2);
  });
  for (const task of waiting) task();
});

scenario("reads that arrive together share one wait for the page to be quiet", async (s) => {
  const client = s.createClient({ fetch: () => Promise.resolve(Response.json("A")) });
  const urls = Array.from({ length: 50 }, (_, index) => `a?${index}`);
  const Count = () => useFetchAll(urls).length;
  s.render(<Count />, client);
  await s.shows("50");
  await s.settled();
  // The client of the last scenario may have one too.
  equal(s.mostChannels() <= 2, true);
});
