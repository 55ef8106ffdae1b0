// Real tabs that share real cookies, against the manual's own server and application.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { CacheHub } from "../../server.ts";
import { empty } from "../support/answers.js";
import { FRESH, json } from "../support/api.js";
import { bundle, inBrowser } from "../support/browser.js";
import { blockWith, ENTRIES, moduleWith } from "../support/manual.js";
import { root } from "../support/packaging.js";
import { servePages } from "../support/pages.js";
import { profile, shows } from "../support/tabs.js";
import { deferred, until } from "../support/until.js";

const cookieOf = ({ headers }, name = "user") =>
  headers.get("cookie")?.match(`(?:^|; )${name}=(\\w+)`)?.[1];
const setCookie = (text) => empty(204, { "set-cookie": `${text}; Path=/; HttpOnly` });

/** Each user has notes. `site.before(path)` may delay an answer after it has been made. */
async function startSite(t, script) {
  const { createHandler } = await import(moduleWith("users.md", "createHandler("));
  const site = { hub: new CacheHub(), notes: { ann: ["Ann's"], bob: ["Bob's"] }, requests: [] };
  t.after(() => site.hub.close());
  const handle = createHandler(cookieOf, site.hub, async (request, user) => {
    const headers = { ...FRESH, "cache-tags": "notes" };
    if (request.method === "GET") return json(site.notes[user], headers);
    site.notes[user].push(await request.text());
    await site.hub.invalidate(["notes"], { to: `user:${user}` });
    return empty(204);
  });
  site.url = await servePages(t, async (request, path) => {
    if (path === "/app.js") {
      return new Response(script, { headers: { "content-type": "text/javascript" } });
    }
    if (path === "/session") {
      if (request.method === "DELETE") return setCookie("user=; Max-Age=0");
      return setCookie(`user=${(await request.formData()).get("user")}`);
    }
    const response = await handle(request);
    site.requests.push(`${request.method} ${path} ${response.status}`);
    await site.before?.(path);
    return response;
  }, script ? '<div id="root"></div><script type="module" src="/app.js"></script>' : "");
  const { open, context } = await profile(t);
  site.open = () => open(site.url);
  site.setCookie = (value) => context.addCookies([{ name: "user", value, url: site.url }]);
  return Object.assign(site, { context });
}

/** Opens a tab whose `client` follows `/notes`, and has an `outbox` that adds to it. */
async function openClient(site, options) {
  const tab = await site.open();
  await tab.evaluate(async (options) => {
    const client = freshet.createClient(options);
    const outbox = freshet.createOutbox(client, { add: (body) => ({ url: "/notes", body }) });
    Object.assign(globalThis, { client, outbox });
    await client.connect("/events", { trust: true });
    client.fetch("/notes").json()
      .observe((notes) => (seen["/notes"] ??= []).push(notes.join()), () => {});
  }, options);
  return tab;
}

const hasUser = (tab, user) => tab.waitForFunction((user) => client.user === user, user);

/** The text of all caches whose name has `part`. */
function storedText(tab, part = "") {
  return tab.evaluate(async (part) => {
    const names = (await caches.keys()).filter((name) => name.includes(part));
    const lists = await Promise.all(
      names.map(async (name) => (await caches.open(name)).matchAll()),
    );
    return (await Promise.all(lists.flat().map((response) => response.text()))).join();
  }, part);
}

for (const storage of [undefined, false]) {
  test(
    `with storage ${storage}, Ann's paused write waits while Bob is signed in`,
    inBrowser,
    async (t) => {
      const site = await startSite(t);
      await site.setCookie("ann");
      const anns = await openClient(site, { user: "ann", storage });
      await shows(anns, "/notes", "Ann's");
      await site.context.clearCookies();
      await anns.evaluate(() => outbox.send("add", "unsent").then(() => {}));
      await anns.waitForFunction(() => outbox.writes[0]?.paused);

      // Bob's cookie is there, and no tab has been told.
      await site.setCookie("bob");
      site.requests.length = 0;
      await anns.evaluate(() => {
        client.invalidate(["notes"]);
        return outbox.retry(outbox.writes[0].id);
      });
      await until(() =>
        ["GET", "POST"].every((method) => site.requests.includes(`${method} /notes 401`))
      );
      assert.deepEqual(await anns.evaluate(() => seen["/notes"]), ["Ann's"]);

      const bobs = await openClient(site, { user: "bob", storage });
      await hasUser(anns, "bob");
      for (const tab of [anns, bobs]) await shows(tab, "/notes", "Bob's");
      assert.deepEqual(await anns.evaluate(() => outbox.writes), []);
      assert.doesNotMatch(await storedText(anns, "/ann"), /Bob's/);

      await site.setCookie("ann");
      await bobs.evaluate(() => client.setUser("ann"));
      for (const tab of [anns, bobs]) await shows(tab, "/notes", "Ann's,unsent");
      assert.deepEqual(site.notes, { ann: ["Ann's", "unsent"], bob: ["Bob's"] });
    },
  );
}

test("clear() reaches tabs with no storage, and drops their writes", inBrowser, async (t) => {
  const site = await startSite(t);
  await site.setCookie("ann");
  const tabs = [];
  for (const storage of [false, false, undefined]) tabs.push(await openClient(site, { storage }));
  for (const tab of tabs) await shows(tab, "/notes", "Ann's");
  await site.context.clearCookies();
  await tabs[1].evaluate(() => outbox.send("add", "unsent").then(() => {}));
  await tabs[0].evaluate(() => client.clear());
  for (const tab of tabs) {
    await tab.waitForFunction(() => !client.peek("/notes") && !outbox.writes.length);
  }
});

test("tabs that name different users at once end with the same one", inBrowser, async (t) => {
  const tab = await (await startSite(t)).open();
  await tab.evaluate(() => {
    globalThis.clients = [1, 2, 3].map(() => freshet.createClient());
    for (const [index, user] of ["bob", "cy", "ann"].entries()) clients[index].setUser(user);
  });
  await tab.waitForFunction(() =>
    new Set([...clients, freshet.createClient()].map(({ user }) => user)).size === 1
  );
});

test("a page knows the user of the frozen sample at once", inBrowser, async (t) => {
  const tab = await (await startSite(t)).open();
  const sample = JSON.parse(readFileSync(new URL("./format_1.json", import.meta.url), "utf8"));
  const users = await tab.evaluate((items) => {
    Object.assign(localStorage, items, { "freshet:damaged/user": '{"user":7' });
    return [{}, { storage: false }, { name: "damaged" }]
      .map((options) => freshet.createClient(options).user);
  }, sample.localStorage);
  assert.deepEqual(users, ["ann@example.com", undefined, undefined]);
});

test("the manual's first example runs", inBrowser, async (t) => {
  const script = await compile(`${blockWith("users.md", "If the page already knows")}
    globalThis.user = client.user;`);
  const tab = await (await startSite(t, script)).open();
  await tab.waitForFunction(() => globalThis.user === null);
});

test("across origins the header is sent only when asked for", inBrowser, async (t) => {
  const site = await startSite(t);
  const heard = [];
  const baseUrl = await servePages(t, ({ method, headers }) => {
    heard.push(`${method} ${headers.get("freshet-user")}`);
    const cors = { "access-control-allow-origin": "*", "access-control-allow-headers": "*" };
    return json("", cors);
  });
  await (await site.open()).evaluate(async (baseUrl) => {
    for (const userHeader of [undefined, true]) {
      await freshet.createClient({ baseUrl, user: "ann", userHeader }).request(`/${userHeader}`);
    }
  }, baseUrl);
  assert.deepEqual(heard, ["GET null", "OPTIONS null", "GET ann"]);
});

test("three tabs whose cookie has expired spend one refresh token", inBrowser, async (t) => {
  let refresh = 1;
  let refusals = 0;
  const spent = [];
  const url = await servePages(t, async (request, path) => {
    if (path !== "/refresh") {
      if (cookieOf(request, "access") === "2") return json(path);
      refusals++;
      return empty(401);
    }
    spent.push(cookieOf(request, "refresh"));
    await until(() => refusals >= 3);
    refresh++;
    const cookies = ["access", "refresh"].map((name) => ["set-cookie", `${name}=${refresh}`]);
    return new Response(null, { headers: cookies });
  });
  const { open, context } = await profile(t);
  await context.addCookies([{ name: "refresh", value: "1", url }]);
  const tabs = [await open(url), await open(url), await open(url)];
  await Promise.all(tabs.map((tab, index) =>
    tab.evaluate((index) => {
      const renew = () => fetch("/refresh", { method: "POST" });
      show(freshet.createClient({ renew, storage: index ? undefined : false }), `/${index}`);
    }, index)
  ));
  for (const [index, tab] of tabs.entries()) await shows(tab, `/${index}`, `/${index}`);
  assert.deepEqual(spent, ["1"]);
});

test("tabs that keep the manual's token in memory renew in turn", inBrowser, async (t) => {
  const script = await compile(`${blockWith("users.md", "function clientFor(")}
    globalThis.clientFor = clientFor;`);
  let refusals = 0;
  const steps = [];
  const url = await servePages(t, async (request, path) => {
    if (path === "/app.js") {
      return new Response(script, { headers: { "content-type": "text/javascript" } });
    }
    if (path === "/session/refresh") {
      steps.push("begin");
      await until(() => refusals >= 2);
      steps.push("end");
      return new Response("new");
    }
    if (request.headers.get("authorization") === "Bearer new") return json(path);
    refusals++;
    return empty(401);
  }, '<script type="module" src="/app.js"></script>');
  const { open } = await profile(t);
  const tabs = [await open(url), await open(url)];
  await Promise.all(
    tabs.map((tab, index) =>
      tab.evaluate((index) => void show(clientFor(origin, "ann", "old"), `/${index}`), index)
    ),
  );
  for (const [index, tab] of tabs.entries()) await shows(tab, `/${index}`, `/${index}`);
  assert.deepEqual(steps, ["begin", "end", "begin", "end"]);
});

test("the manual's token is not sent for a user whom another tab names", inBrowser, async (t) => {
  const script = await compile(`${blockWith("users.md", "function clientFor(")}
    globalThis.clientFor = clientFor;`);
  const tokens = [];
  const url = await servePages(t, (request, path) => {
    if (path === "/app.js") {
      return new Response(script, { headers: { "content-type": "text/javascript" } });
    }
    if (path === "/inbox") tokens.push(request.headers.get("authorization"));
    return json(path);
  }, '<script type="module" src="/app.js"></script>');
  const { open } = await profile(t);
  const [ann, bob] = [await open(url), await open(url)];
  await ann.evaluate(() => void (globalThis.client = clientFor(origin, "ann", "a")));
  await bob.evaluate(() => void clientFor(origin, "bob", "b"));
  await until(() => ann.evaluate(() => client.user === "bob"));
  await ann.evaluate(() => client.request("/inbox").then(() => {}));
  assert.deepEqual(tokens, [null]);
});

function compile(contents) {
  const alias = Object.fromEntries(
    Object.entries(ENTRIES).map(([name, file]) => [name, `./${file}`]),
  );
  return bundle(contents, {
    stdin: { contents, loader: "tsx", resolveDir: join(root, "tests") },
    alias,
    absWorkingDir: root,
    jsx: "automatic",
    minify: true,
    define: { "process.env.NODE_ENV": '"production"' },
  });
}

let application;

/** The manual's application. In its tabs, `painted` has each text that the page has had. */
async function startApplication(t) {
  application ??= await compile(`${blockWith("users.md", "function identify(")}
    import { createRoot } from "react-dom/client";
    const element = document.getElementById("root");
    globalThis.painted = [];
    new MutationObserver(() => painted.push(element.innerText))
      .observe(element, { subtree: true, childList: true, characterData: true, attributes: true });
    createRoot(element).render(<App />);`);
  const site = await startSite(t, application);
  const errors = [];
  site.context.on("weberror", (error) => errors.push(error.error().message));
  t.after(() => assert.deepEqual(errors, []));
  return site;
}

async function signIn(tab, user) {
  await tab.fill("input", user);
  await tab.click("text=Sign in");
}

const painted = async (tab) => (await tab.evaluate(() => painted.splice(0))).join("\n");

test("the application signs in and out in two tabs, with nothing left", inBrowser, async (t) => {
  const site = await startApplication(t);
  const tabs = [await site.open(), await site.open()];
  await tabs[1].waitForSelector("input");
  await signIn(tabs[0], "ann");
  for (const tab of tabs) await tab.waitForSelector("text=Ann's");
  await until(async () => /Ann's/.test(await storedText(tabs[0])));
  await tabs[1].click("text=Sign out");
  for (const tab of tabs) await tab.waitForSelector("input");
  await until(async () => !/Ann's/.test(await storedText(tabs[0])));
  await Promise.all(tabs.map(painted));

  await signIn(tabs[0], "bob");
  for (const tab of tabs) {
    await tab.waitForSelector("text=Bob's");
    assert.doesNotMatch(await painted(tab), /Ann's/);
  }
});

test("a late answer from /me does not bounce it back to the form", inBrowser, async (t) => {
  const site = await startApplication(t);
  const tab = await site.open();
  await tab.waitForSelector("input");
  const late = deferred();
  site.before = () => {
    site.before = undefined;
    return late.promise;
  };
  await tab.reload();
  await until(() => !site.before);
  await signIn(tab, "ann");
  await tab.waitForSelector("text=Ann's");
  await painted(tab);
  const answered = tab.waitForResponse((response) => response.status() === 401);
  late.resolve();
  await answered;
  site.notes.ann.push("later");
  await until(() => site.hub.size);
  await site.hub.invalidate(["notes"]);
  await tab.waitForSelector("text=later");
  assert.doesNotMatch(await painted(tab), /Sign in/);
});

test("a reload paints before /me answers, and then follows the cookie", inBrowser, async (t) => {
  const site = await startApplication(t);
  await site.setCookie("ann");
  const tab = await site.open();
  await tab.waitForSelector("text=Ann's");
  await until(async () => /Ann's/.test(await storedText(tab)));
  const answers = deferred();
  site.before = () => answers.promise;
  await site.setCookie("bob");
  await tab.reload();
  await tab.waitForSelector("text=Ann's");
  answers.resolve();
  await tab.waitForSelector("text=Bob's");
  assert.doesNotMatch(await storedText(tab, "/ann"), /Bob's/);
});

test("when the cookie changes under it, the application notices by a 401", inBrowser, async (t) => {
  const site = await startApplication(t);
  await site.setCookie("ann");
  const tab = await site.open();
  await tab.waitForSelector("text=Ann's");
  await until(() => site.hub.size);
  await site.setCookie("bob");
  await site.hub.invalidate(["notes"]);
  await tab.waitForSelector("text=Bob's");
  await site.context.clearCookies();
  await until(() => site.hub.size);
  await site.hub.invalidate(["notes"]);
  await tab.waitForSelector("input");
});
