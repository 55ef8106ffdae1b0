import assert from "node:assert/strict";
import { test } from "node:test";
import { createHash } from "node:crypto";
import { empty } from "../support/answers.js";
import { FRESH, json, validated } from "../support/api.js";
import { inBrowser } from "../support/browser.js";
import { servePages } from "../support/pages.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";

async function openPage(t, handler, { head, path = "/" } = {}) {
  return await (await profile(t)).open(await servePages(t, handler, head) + path);
}

test("relative URLs resolve against the document's base, as for fetch", inBrowser, async (t) => {
  const paths = [];
  const page = await openPage(t, (request, path) => {
    paths.push(`${request.method} ${path}`);
    return json(path, FRESH);
  }, { head: '<base href="/app/">', path: "/app/issues/7/" });
  const results = await page.evaluate(async () => {
    const client = freshet.createClient();
    const read = await (await client.request("api/x")).json();
    await client.preload(["api/preloaded"]);
    await client.mutate("api/written");
    await client.connect("events");
    const based = freshet.createClient({ baseUrl: "v2/", storage: false });
    const underBaseUrl = await (await based.request("x")).json();
    const peeked = client.peek("api/x");
    document.querySelector("base").href = "/other/";
    return [read, peeked, underBaseUrl, await (await client.request("api/x")).json()];
  });
  assert.deepEqual(results, ["/app/api/x", "/app/api/x", "/app/v2/x", "/other/api/x"]);
  await until(() => paths.some((path) => path.endsWith("events")));
  for (const path of ["GET /app/api/preloaded", "POST /app/api/written", "GET /app/events"]) {
    assert.ok(paths.includes(path), `${path} is not among ${paths}`);
  }
});

test("a base on another origin does not get the client's headers", inBrowser, async (t) => {
  const tokens = [];
  const other = await servePages(t, ({ headers }) => {
    tokens.push(headers.get("authorization") ?? headers.get("access-control-request-headers"));
    return json("other", { "access-control-allow-origin": "*" });
  });
  const page = await openPage(t, () => json("own"));
  const answer = await page.evaluate(async (href) => {
    document.head.append(Object.assign(document.createElement("base"), { href }));
    const client = freshet.createClient({ headers: { authorization: "secret" } });
    return await (await client.request("/a")).json();
  }, other);
  assert.deepEqual([answer, tokens], ["other", [null]]);
});

test("a request's referrer and its policy hold on every path", inBrowser, async (t) => {
  const sent = [];
  const page = await openPage(t, (request, path) => {
    const referrer = request.headers.get("referer");
    sent.push(`${request.method} ${path} ${referrer && new URL(referrer).pathname}`);
    return validated(request, 1);
  }, { path: "/private/" });
  await page.evaluate(async () => {
    const client = freshet.createClient({ timeout: 20_000, headers: { "x-token": "1" } });
    const own = { none: { referrerPolicy: "no-referrer" }, given: { referrer: "/given" } };
    for (const [name, init] of Object.entries(own)) {
      // A first read and a revalidation.
      await client.request(new Request(`/${name}`, init));
      await client.request(new Request(`/${name}`, init));
      await client.request(`/${name}`, init);
      await client.request(new Request(`/${name}`, { ...init, method: "PUT", body: "1" }));
      await client.mutate(new Request(`/${name}`, { ...init, method: "PUT", body: "1" }));
      await client.mutate(`/${name}`, { ...init, method: "PUT" });
    }
  });
  const lines = (path, referrer) =>
    ["GET", "GET", "GET", "PUT", "PUT", "PUT"].map((method) => `${method} ${path} ${referrer}`);
  assert.deepEqual(sent, [...lines("/none", null), ...lines("/given", "/given")]);
});

test("a custom fetch is given every member of a Request", inBrowser, async (t) => {
  const page = await openPage(t, () => empty());
  const members = {
    credentials: "omit",
    keepalive: true,
    mode: "same-origin",
    redirect: "error",
    referrerPolicy: "origin",
  };
  const given = await page.evaluate(async (members) => {
    const given = [];
    const client = freshet.createClient({
      timeout: 20_000,
      fetch(request) {
        given.push(Object.fromEntries(Object.keys(members).map((name) => [name, request[name]])));
        return fetch(request);
      },
    });
    for (const method of ["GET", "POST"]) {
      await client.request(new Request("/a", { ...members, method }));
    }
    return given;
  }, members);
  assert.deepEqual(given, [members, members]);
});

const integrityOf = (text) => `sha256-${createHash("sha256").update(text).digest("base64")}`;

for (const [state, headers] of Object.entries({ fresh: FRESH, stale: {} })) {
  test(
    `integrity is checked, and can be met, when a ${state} entry is held`,
    inBrowser,
    async (t) => {
      const page = await openPage(t, (request) => validated(request, 1, headers));
      const outcomes = await page.evaluate(async ([right, wrong]) => {
        const options = { retry: 0 };
        let client = freshet.createClient(options);
        const read = (...args) =>
          client.request(...args).then(
            (response) => response.json(),
            (error) => error instanceof TypeError ? "refused" : `${error}`,
          );
        const round = async () => [
          await read("/a", { integrity: wrong }),
          await read("/a", { integrity: right }),
          await read("/a", { integrity: right }),
          await read(new Request("/a", { integrity: wrong })),
          await read(new Request("/a", { integrity: right })),
          await read("/a"),
        ];
        await read("/a");
        const fromMemory = await round();
        await client.close();
        client = freshet.createClient(options);
        return [fromMemory, await round()];
      }, [integrityOf("1"), integrityOf("2")]);
      const expected = ["refused", 1, 1, "refused", 1, 1];
      assert.deepEqual(outcomes, [expected, expected]);
    },
  );
}

test("reads that nobody awaits any more hold up none that somebody does", inBrowser, async (t) => {
  let arrived = 0;
  // HTTP/1.1 gives a page six connections, and only the last search is ever answered.
  const page = await openPage(t, (_, path) => {
    arrived++;
    return path === "/search/10" ? json("found") : new Promise(() => {});
  });
  for (let length = 1; length <= 10; length++) {
    await page.evaluate((length) => {
      globalThis.leave?.();
      globalThis.leave = show(freshet, `/search/${length}`);
    }, length);
    await until(() => arrived === length);
  }
  await shows(page, "/search/10", "found");
});
