import assert from "node:assert/strict";
import { test } from "node:test";
import { from } from "rxjs";
import { empty, pathOf, redirect, signInPage } from "../support/answers.js";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { track } from "../support/reports.js";
import { memoryStorage } from "../support/storage.js";

const offline = () => Promise.reject(new TypeError("offline"));

const READERS = {
  "a JSON observer": (client) => watch(client.fetch("/me").json()).failure(),
  request: (client) => client.request("/me"),
  preload: (client) => client.preload(["/me"]),
};

const INTERCEPTORS = {
  "a captive portal": () => signInPage(FRESH),
  "a portal that forbids storing": () => signInPage({ "cache-control": "no-store" }),
  "a redirect to a sign-in page": (request) =>
    pathOf(request) === "/login" ? signInPage() : redirect("/login"),
};

for (const [interceptor, intercept] of Object.entries(INTERCEPTORS)) {
  for (const [reader, read] of Object.entries(READERS)) {
    test(`stored JSON outlives ${interceptor} that ${reader} meets, and stays stale`, async (t) => {
      const api = await realApi(t, () => json("Ann", FRESH));
      const storage = memoryStorage();
      const client = api.client({ storage });
      await get(client, "/me");
      await client.invalidate(["/me"]);
      api.handler = intercept;
      await read(client);
      await client.close();

      const reloaded = api.client({ storage, fetch: offline, retry: 0 });
      const seen = watch(reloaded.fetch("/me").json());
      await seen.failure();
      assert.deepEqual([seen.values, seen.infos[0]?.stale], [["Ann"], true]);
    });
  }
}

test("request still gives the page that a portal sends", async (t) => {
  const api = clockedApi(t, (_, n) => n === 1 ? json("Ann") : signInPage());
  const client = api.client();
  await get(client, "/me");
  assert.match(await (await client.request("/me")).text(), /Sign in/);
});

const JSON_READERS = {
  observe: (observable) => new Promise((resolve, reject) => observable.observe(resolve, reject)),
  RxJS: (observable) => new Promise((next, error) => from(observable).subscribe({ next, error })),
  async "for await"(observable) {
    for await (const value of observable) return value;
  },
};

for (const [reader, first] of Object.entries(JSON_READERS)) {
  for (const place of ["memory", "storage"]) {
    for (const [age, headers] of Object.entries({ fresh: FRESH, stale: {} })) {
      test(`a ${age} page in ${place} is a miss for JSON read by ${reader}`, async (t) => {
        const api = clockedApi(t, (_, n) => n === 1 ? signInPage(headers) : json("Ann"));
        const storage = memoryStorage();
        let client = api.client({ storage });
        await client.preload(["/me"]);
        assert.equal(client.peek("/me"), undefined);
        if (place === "storage") {
          await client.close();
          client = api.client({ storage });
        }
        const outcome = track(first(client.fetch("/me").json()));
        await api.pass(1000);
        assert.deepEqual(outcome, { state: "resolved", value: "Ann" });
      });
    }
  }
}

test("a page that stays a page is one error for JSON, and no loop", async (t) => {
  const api = clockedApi(t, () => signInPage(FRESH));
  const client = api.client();
  await client.preload(["/me"]);
  const seen = watch(client.fetch("/me").json());
  await api.pass(500);
  assert.deepEqual([seen.values, seen.errors.length, api.requests.length], [[], 1, 2]);
  await api.pass(60_000);
  assert.ok(api.requests.length < 15, `${api.requests.length} requests`);
});

const FAILED_REFRESHES = {
  400: () => empty(400),
  409: () => empty(409),
  422: () => empty(422),
  "a page": () => signInPage(),
};

for (const [name, answer] of Object.entries(FAILED_REFRESHES)) {
  test(`for await and RxJS go on after a refresh that is answered with ${name}`, async (t) => {
    const api = clockedApi(t, () => json(1));
    const client = api.client();
    const looped = [];
    const loop = track((async () => {
      for await (const value of client.fetch("/a").json()) looped.push(value);
    })());
    const piped = [];
    const keep = (item) => piped.push(item);
    from(client.fetch("/a").json()).subscribe({ next: keep, error: keep });
    for (const handler of [answer, () => json(2)]) {
      await api.pass(200);
      api.handler = handler;
      client.invalidate(["/a"]);
    }
    await api.pass(5000);
    assert.deepEqual([loop.state, looped, piped], ["pending", [1, 2], [1, 2]]);
  });
}

const VALIDATORS = {
  "last-modified": ["Tue, 01 Jan 2019 00:00:00 GMT", "if-modified-since"],
  etag: ['"1"', "if-none-match"],
};

for (const [validator, [value, condition]] of Object.entries(VALIDATORS)) {
  test(`another URL's 304 confirms nothing that is held with ${validator}`, async (t) => {
    const api = await realApi(t, () => json("Ann", { [validator]: value }));
    const client = api.client();
    await get(client, "/me");
    api.handler = (request) => {
      if (pathOf(request) === "/me") return redirect("/login.html");
      return request.headers.has(condition) ? empty(304, FRESH) : signInPage(FRESH);
    };
    const response = await client.request("/me");
    assert.deepEqual([response.status, response.url], [200, `${api.url}/login.html`]);
    assert.match(await response.text(), /Sign in/);
    api.handler = () => json("Ann again");
    assert.equal(await get(client, "/me"), "Ann again");
  });
}
