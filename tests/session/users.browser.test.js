import assert from "node:assert/strict";
import { test } from "node:test";
import { CacheHub } from "../../server.ts";
import { empty } from "../support/answers.js";
import { FRESH, json } from "../support/api.js";
import { inBrowser } from "../support/browser.js";
import { servePages } from "../support/pages.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";

const cookieOf = ({ headers }) => headers.get("cookie")?.match(/user=(\w+)/)?.[1];

function hubFor(t) {
  const hub = new CacheHub();
  t.after(() => hub.close());
  return hub;
}

test("a tab that is left open stores nothing of the next user's", inBrowser, async (t) => {
  const hub = hubFor(t);
  const url = await servePages(t, (request, path) => {
    const user = cookieOf(request);
    if (path === "/session") return empty(204, { "set-cookie": "user=; Max-Age=0" });
    if (!user) return empty(401);
    if (path === "/events") return hub.respond(request, { channels: [user] });
    return json(`I am ${user}`, { ...FRESH, "cache-tags": "me" });
  });
  const { open } = await profile(t);
  // An application that names no user, and has a client name for each.
  const signIn = async (tab, user) => {
    await tab.evaluate(async (user) => {
      document.cookie = `user=${user}`;
      delete seen["/me"];
      globalThis.client = freshet.createClient({ name: `user-${user}` });
      globalThis.connection = await client.connect("/events");
      show(client, "/me");
    }, user);
    await until(() => tab.evaluate(() => seen["/me"] && connection.state === "open"));
  };
  const signOut = (tab) =>
    tab.evaluate(async () => {
      await fetch("/session", { method: "DELETE" });
      await client.clear();
      await client.close();
    });

  const [used, forgotten] = [await open(url), await open(url)];
  await signIn(used, "ann");
  await signIn(forgotten, "ann");
  await forgotten.evaluate(() => void client.onEvent(({ type }) => seen[type] = [true]));
  await signOut(used);
  await shows(forgotten, "clear", true);
  await signIn(used, "bob");
  // The forgotten tab's stream comes back with Bob's cookie, and its observer reads again.
  await until(() => hub.size === 2, 30_000);
  await hub.invalidate(["me"]);
  await shows(forgotten, "/me", "I am bob");
  await forgotten.evaluate(() => client.close());
  await signOut(used);

  await signIn(used, "ann");
  await shows(used, "/me", "I am ann");
  assert.ok(!(await used.evaluate(() => seen["/me"])).includes("I am bob"));
});

const VALIDATORS = {
  "a version as ETag": ["etag", "if-none-match", '"1"'],
  "Last-Modified": ["last-modified", "if-modified-since", "Tue, 01 Jan 2019 00:00:00 GMT"],
};

for (const [name, [validator, condition, value]] of Object.entries(VALIDATORS)) {
  for (const proof of ["cookie", "token"]) {
    test(
      `across origins, with ${name} and a ${proof}, nobody gets another's body from the browser`,
      inBrowser,
      async (t) => {
        const site = await servePages(t, () => empty(404));
        const baseUrl = await servePages(t, (request) => {
          const headers = {
            "access-control-allow-origin": site,
            "access-control-allow-credentials": "true",
            "access-control-allow-headers": "authorization",
            "access-control-expose-headers": "etag",
          };
          if (request.method === "OPTIONS") return empty(204, headers);
          Object.assign(headers, { [validator]: value, "cache-control": "private, max-age=0" });
          if (request.headers.get(condition) === value) return empty(304, headers);
          return json(`I am ${request.headers.get("authorization") ?? cookieOf(request)}`, headers);
        });
        const tab = await (await profile(t)).open(site);
        const read = (user) =>
          tab.evaluate(async ([baseUrl, user, proof]) => {
            if (proof === "cookie") document.cookie = `user=${user}`;
            const headers = proof === "token" ? { authorization: user } : {};
            const client = freshet.createClient({ baseUrl, name: user, headers });
            const response = await client.request("/me", { credentials: "include" });
            await client.close();
            return await response.json();
          }, [baseUrl, user, proof]);
        for (const user of ["bob", "ann", "bob", "ann", "bob"]) {
          assert.equal(await read(user), `I am ${user}`);
        }
      },
    );
  }
}

const REFUSALS = {
  "is answered 401": { status: 401 },
  "is answered 403": { status: 403 },
  "is answered 401, without Web Locks": {
    status: 401,
    before: () => delete Navigator.prototype.locks,
  },
};

for (const [name, { status, before }] of Object.entries(REFUSALS)) {
  test(`a holder that ${name} gives the stream to a tab that can connect`, inBrowser, async (t) => {
    const hub = hubFor(t);
    let version = 0;
    let refusals = 0;
    const url = await servePages(t, (request, path) => {
      if (path !== "/events") return json(version, { ...FRESH, "cache-tags": "a" });
      if (request.headers.get("authorization") === "good") return hub.respond(request);
      refusals++;
      return empty(status);
    });
    const { open, context } = await profile(t);
    if (before) await context.addInitScript(before);
    const tabs = [];
    for (const authorization of ["expired", "good"]) {
      tabs.push(await open(url));
      await tabs.at(-1).evaluate(async (authorization) => {
        const client = freshet.createClient({ headers: { authorization } });
        await client.connect("/events");
        show(client, "/a");
      }, authorization);
      await shows(tabs.at(-1), "/a", 0);
      await until(() => refusals);
    }
    await until(() => hub.size === 1, 20_000);
    version++;
    await hub.invalidate(["a"]);
    for (const tab of tabs) await shows(tab, "/a", 1);
  });
}
