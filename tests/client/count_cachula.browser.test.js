// Programs written the way Count Cachula's manual teaches, with only their import changed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, inBrowser } from "../support/browser.js";
import { startSite } from "../support/site.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";

async function setup(t) {
  const site = await startSite(t);
  const page = await (await profile(t)).open(site.url);
  await page.evaluate(() => {
    globalThis.note = (name) => async (response) => {
      const value = await response.json();
      (seen[name] ??= []).push(value);
    };
  });
  return { site, page, paths: () => site.requests.map(({ path }) => path) };
}

test(
  "observers at one time share a request, and a later one gets the stored value and then the new",
  inBrowser,
  async (t) => {
    const { site, page, paths } = await setup(t);
    const observe = (names) =>
      page.evaluate((names) => {
        for (const name of names) {
          globalThis[name] = freshet.fetch(new Request("/api/a")).observe(note(name));
        }
      }, names);
    await observe(["one", "two"]);
    await shows(page, "two", 0);
    assert.deepEqual(paths(), ["/api/a"]);
    await page.evaluate(() => two());
    await site.change("/api/a");
    await observe(["three"]);
    await shows(page, "three", 1);
    await shows(page, "one", 1);
    assert.deepEqual(await page.evaluate(() => seen), { one: [0, 1], two: [0], three: [0, 1] });
  },
);

test("queries and headers make entries of their own", inBrowser, async (t) => {
  const { page, paths } = await setup(t);
  await page.evaluate(() =>
    Promise.all([
      new Request("/api/a?by=name"),
      new Request("/api/a?by=date"),
      new Request("/api/a", { headers: { Authorization: "Bearer 1", Accept: "application/json" } }),
      new Request("/api/a", { headers: { Authorization: "Bearer 2", Accept: "application/json" } }),
    ].map((request) => new Promise((resolve) => freshet.fetch(request).observe(resolve))))
  );
  assert.equal(paths().length, 4);
});

test(
  "a write is observed like a read, and an HTTP error arrives as a response",
  inBrowser,
  async (t) => {
    const { site, page } = await setup(t);
    await page.route("**/missing", (route) => route.fulfill({ status: 404 }));
    const results = await page.evaluate(() =>
      Promise.all([
        new Request("/api/a", {
          method: "POST",
          headers: { "Content-Type": "application/json" },
          body: "{}",
        }),
        new Request("/api/b", { method: "PATCH", body: "{}" }),
        new Request("/missing"),
      ].map((request) =>
        new Promise((resolve) =>
          freshet.fetch(request).observe(({ ok, status }) => resolve([ok, status]))
        )
      ))
    );
    assert.deepEqual(results, [[true, 200], [true, 200], [false, 404]]);
    assert.deepEqual(site.requests.map(({ method }) => method).sort(), ["PATCH", "POST"]);
  },
);

test(
  "a callback may observe its own observable again, or start a read that depends on it",
  inBrowser,
  async (t) => {
    const { site, page, paths } = await setup(t);
    await site.change("/api/team/0");
    await page.evaluate(() => {
      const user = freshet.fetch(new Request("/api/user"));
      user.observe(async (response) => {
        const id = await response.json();
        user.observe(note("again"));
        freshet.fetch(new Request(`/api/team/${id}`)).observe(note("team"));
      });
    });
    await shows(page, "again", 0);
    await shows(page, "team", 1);
    assert.deepEqual(paths(), ["/api/user", "/api/team/0"]);
  },
);

test("polling with one Request brings each change", inBrowser, async (t) => {
  const { site, page } = await setup(t);
  await page.evaluate(() => {
    const request = new Request("/api/a");
    setInterval(() => freshet.fetch(request).observe(note("polled")), 50);
  });
  for (const version of [1, 2]) {
    await site.change("/api/a");
    await shows(page, "polled", version);
  }
});

test("an observer that does nothing warms the cache", inBrowser, async (t) => {
  const { site, page } = await setup(t);
  await page.evaluate(() =>
    [1, 2].forEach((id) => freshet.fetch(new Request(`/api/${id}`)).observe(() => {}))
  );
  await until(() => page.evaluate(() => freshet.peek("/api/2") === 0));
  site.gate = new Promise(() => {});
  await page.evaluate(() => void freshet.fetch(new Request("/api/2")).observe(note("detail")));
  await shows(page, "detail", 0);
});

test(
  "a custom element and a Preact effect follow a read until they unsubscribe",
  inBrowser,
  async (t) => {
    const { site, page, paths } = await setup(t);
    const content = await bundle(`
    import { h, render } from "preact";
    import { useEffect, useState } from "preact/hooks";
    const follow = (url, use) =>
      freshet.fetch(new Request(url)).observe(async (response) => use("v" + await response.json()));
    customElements.define("live-text", class extends HTMLElement {
      connectedCallback() { this.stop = follow(this.dataset.url, (text) => this.textContent = text); }
      disconnectedCallback() { this.stop(); }
    });
    function App() {
      const [text, setText] = useState("");
      useEffect(() => follow("/api/effect", setText), []);
      return h("p", null, text, " ", h("live-text", { "data-url": "/api/element" }));
    }
    render(h(App), document.body);
    globalThis.unmount = () => render(null, document.body);
  `);
    await page.addScriptTag({ type: "module", content });
    await page.getByText("v0 v0").waitFor();
    await site.change("/api/effect");
    await site.change("/api/element");
    await page.evaluate(() => freshet.invalidate(["*"]));
    await page.getByText("v1 v1").waitFor();
    await page.evaluate(() => unmount());
    await page.evaluate(() =>
      new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))
    );
    await page.evaluate(() =>
      Promise.all(
        ["effect", "element"].map((name) => freshet.request(`/api/${name}`, { method: "POST" })),
      )
    );
    await page.evaluate(() => freshet.request("/api/last"));
    assert.equal(paths().length, 7);
  },
);
