import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { inBrowser, launch } from "../support/browser.js";
import { example } from "../support/example.js";
import { program } from "../support/programs.js";
import { deferred, until } from "../support/until.js";

const NEWEST = "Reminders fire an hour late after the clocks change";
let browser;
after(async () => await (await browser)?.close());

/** A user with a browser profile of their own, once their page is live. */
async function visit(t, app, path = "/", options = {}) {
  const context = await (await (browser ??= launch())).newContext(options);
  const page = await context.newPage();
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  t.after(async () => {
    await context.close();
    assert.deepEqual(errors, []);
  });
  await page.goto(app.url + path);
  await text(page, "Live").waitFor();
  return page;
}

const text = (page, text) => page.locator("#app").getByText(text, { exact: true });
const button = (page, name) => page.getByRole("button", { name, exact: true });
const field = (page, name) => page.getByLabel(name, { exact: true });
const row = (page, hasText) => page.locator(".row", { hasText });
const status = (page, title, name) => row(page, title).getByRole("img", { name });
const comment = (page, hasText) => page.locator(".comments li", { hasText });
const refused = (page, name) => page.getByLabel("Refused changes").getByRole("group", { name });
const titles = (page) => page.locator(".row .title").allTextContents();

/** Keeps the page's API requests from the server until the returned function is called. */
async function holdBack(page) {
  const gate = deferred();
  await page.route("**/api/**", (route) => gate.promise.then(() => route.continue()));
  return gate.resolve;
}

function stored(page, word) {
  return until(() =>
    page.evaluate(async (word) => {
      for (const name of await caches.keys()) {
        for (const response of await (await caches.open(name)).matchAll()) {
          if ((await response.text()).includes(word)) return true;
        }
      }
    }, word)
  );
}

test("what one user does shows for another with no reload", inBrowser, async (t) => {
  const app = await example(t).start();
  const [writer, reader] = await Promise.all([visit(t, app, "/new"), visit(t, app)]);
  const title = "<b>Bold</b> & more";
  await field(writer, "Title").fill(title);
  await writer.getByRole("checkbox", { name: "docs" }).check();
  await button(writer, "Create issue").click();
  await row(reader, title).click();
  await reader.getByRole("heading", { name: title }).waitFor();

  await button(writer, "closed").click();
  await status(reader, title, "closed").waitFor();
  await button(writer, "bug").click();
  await button(writer, "docs").click();
  await until(async () =>
    `${await row(reader, title).locator(".chip").allTextContents()}` === "bug"
  );
  await field(writer, "Add a comment").fill("Seen here too");
  await button(writer, "Comment").click();
  await comment(reader, "Seen here too").waitFor();
  await row(writer, title).getByText("1 comment").waitFor();
  assert.equal(await comment(writer, "Seen here too").count(), 1);
  assert.equal(await row(writer, title).count(), 1);
});

test("an UPDATE from another process shows in every window", inBrowser, async (t) => {
  const app = await example(t).start();
  const pages = await Promise.all([visit(t, app), visit(t, app, "/issues/12")]);
  await Promise.all(pages.map((page) => row(page, NEWEST).waitFor()));
  await pages[1].getByRole("button", { name: "closed", pressed: false }).waitFor();
  const readme = readFileSync(new URL("../../examples/bugs/README.md", import.meta.url), "utf8");
  app.sql(/^sqlite3 \S+ "(.*)"$/m.exec(readme)[1]);
  await Promise.all(pages.map((page) => status(page, NEWEST, "closed").waitFor()));
  await pages[1].getByRole("button", { name: "closed", pressed: true }).waitFor();
});

test("a reload paints the list while the API is held back", inBrowser, async (t) => {
  const app = await example(t).start();
  const page = await visit(t, app);
  // Only the list has this between two rows.
  await stored(page, `},{"id":11,`);
  await page.goto("about:blank");
  await app.call("POST", "/api/issues", { title: "Filed meanwhile" });

  const release = await holdBack(page);
  await page.goto(app.url);
  await row(page, NEWEST).waitFor();
  await page.reload();
  await row(page, NEWEST).waitFor();
  await text(page, "Connecting").waitFor();
  assert.equal((await titles(page)).length, 12);
  release();
  await row(page, "Filed meanwhile").waitFor();
});

test("a write is read back once, though its event and its answer name it", inBrowser, async (t) => {
  const app = await example(t).start();
  const page = await visit(t, app, "/issues/12");
  await status(page, NEWEST, "started").waitFor();
  let reads = 0;
  // The event comes first, and its read has landed when the answer does.
  await page.route("**/comments", async (route) => {
    const response = await route.fetch();
    await row(page, NEWEST).getByText("3 comments").waitFor();
    page.on("request", (request) => request.url().endsWith("/api/search") && reads++);
    await route.fulfill({ response });
  });
  await field(page, "Add a comment").fill("Only once");
  await button(page, "Comment").click();
  await row(page, NEWEST).getByText("3 comments").waitFor();
  await page.locator(".waiting:empty").waitFor({ state: "attached" });
  await page.waitForTimeout(300);
  assert.equal(reads, 0);
});

test("a hinted issue opens while the API is held back", inBrowser, async (t) => {
  const page = await visit(t, await example(t).start());
  await stored(page, "Weekly reminders");
  await holdBack(page);
  await row(page, NEWEST).click();
  await comment(page, "Weekly reminders").waitFor();
});

test("writes show at once, and are taken back if the server refuses", inBrowser, async (t) => {
  const page = await visit(t, await example(t).start(), "/issues/12");
  await status(page, NEWEST, "started").waitFor();
  await field(page, "Add a comment").fill("Not to be lost");
  await field(page, "Refuse writes").check();
  let release = await holdBack(page);
  await button(page, "closed").click();
  await button(page, "Comment").click();
  await status(page, NEWEST, "closed").waitFor();
  await page.getByRole("button", { name: "closed", pressed: true }).waitFor();
  await comment(page, "Not to be lost").waitFor();
  release();
  await refused(page, "Mark #12 as closed").getByText("Your change was taken back").waitFor();
  await status(page, NEWEST, "started").waitFor();
  await page.getByRole("button", { name: "started", pressed: true }).waitFor();
  await comment(page, "Not to be lost").waitFor({ state: "detached" });
  await until(async () => await field(page, "Add a comment").inputValue() === "Not to be lost");

  release = await holdBack(page);
  await button(page, "Comment").click();
  await row(page, "Search misses").click();
  await comment(page, "Weekly reminders").waitFor({ state: "detached" });
  release();
  await page.getByRole("heading", { name: "Search misses" }).waitFor();
  assert.equal(await field(page, "Add a comment").inputValue(), "");
  // Its form has gone, so the outbox keeps this one, also through a reload.
  await refused(page, "Not to be lost").waitFor();
  await page.goBack();
  await page.reload();

  await field(page, "Refuse writes").uncheck();
  await button(refused(page, "Mark #12 as closed"), "Discard").click();
  await button(refused(page, "Not to be lost"), "Retry").click();
  await row(page, NEWEST).getByText("3 comments").waitFor();
  await page.getByLabel("Refused changes").waitFor({ state: "detached" });
  assert.equal(await comment(page, "Not to be lost").count(), 1);
  assert.equal(await status(page, NEWEST, "started").count(), 1);

  await page.getByRole("link", { name: "New issue" }).click();
  const title = "long ".repeat(30).trim();
  await field(page, "Title").fill(title);
  release = await holdBack(page);
  await button(page, "Create issue").click();
  await row(page, title).getByText("Saving…").waitFor();
  release();
  await page.locator("#title[aria-invalid=true] + [role=alert]").getByText("at most 120").waitFor();
  await row(page, title).waitFor({ state: "detached" });
  assert.equal(await field(page, "Title").inputValue(), title);
});

test("a page catches up after being offline, and after a restart", inBrowser, async (t) => {
  const app = await example(t).start();
  const page = await visit(t, app, "/issues/12");
  await comment(page, "Weekly reminders").waitFor();
  await page.context().setOffline(true);
  await text(page, "Offline").waitFor();
  await button(page, "open").click();
  await text(page, "1 change waiting").waitFor();
  await page.getByRole("alert").getByText("out of reach").first().waitFor();
  await app.call("POST", "/api/issues/12/comments", { text: "While offline" });
  await page.context().setOffline(false);
  await comment(page, "While offline").waitFor();
  await row(page, NEWEST).getByText("3 comments").waitFor();
  await text(page, "Live").waitFor();
  await text(page, "1 change waiting").waitFor({ state: "detached" });

  await app.kill();
  await text(page, "Connecting").waitFor();
  // Another process makes the change, so the restarted server has no event for it.
  const other = await example(t, { BUGS_DB: app.database }).start();
  await other.call("PATCH", "/api/issues/12", { status: "closed" });
  await app.start();
  await status(page, NEWEST, "closed").waitFor();
  await row(page, NEWEST).getByText("3 comments").waitFor();
});

test("offline writes outlast the browser and a crash, and apply once", inBrowser, async (t) => {
  let context;
  t.after(() => context?.close());
  const app = await example(t).start({ crashes: true });
  async function openBrowser() {
    context = await chromium.launchPersistentContext(join(dirname(app.database), "profile"), {
      executablePath: program("chromium").path,
      args: ["--disable-gpu", "--disable-quic"],
    });
    return context.pages()[0];
  }
  async function showsEachOnce(page) {
    await status(page, NEWEST, "closed").waitFor();
    await comment(page, "Written on the train").waitFor();
    await row(page, "Filed on the train").waitFor();
    assert.equal((await titles(page)).length, 13);
    assert.equal(await page.locator(".comments li").count(), 3);
  }

  let page = await openBrowser();
  await page.goto(app.url);
  await stored(page, `},{"id":11,`);
  await stored(page, "Weekly reminders");
  await context.setOffline(true);
  await page.getByRole("link", { name: "New issue" }).click();
  await field(page, "Title").fill("Filed on the train");
  await button(page, "Create issue").click();
  await page.waitForURL(`${app.url}/`);
  await row(page, NEWEST).click();
  await field(page, "Add a comment").fill("Written on the train");
  await button(page, "Comment").click();
  await button(page, "closed").click();
  await text(page, "3 changes waiting").waitFor();
  await showsEachOnce(page);
  // A closing browser leaves the offline mode before its pages end, and a retry could get out.
  await page.goto("about:blank");
  await context.close();

  page = await openBrowser();
  const answers = [];
  page.on("response", (response) => {
    if (response.request().method() === "GET") return;
    answers.push([response.status(), response.headers()["idempotent-replayed"]]);
  });
  await page.goto(`${app.url}/issues/12`);
  assert.equal(await app.ended(), "SIGKILL");
  assert.deepEqual(app.sql("SELECT title FROM issues WHERE id > 12"), [{
    title: "Filed on the train",
  }]);
  await text(page, "3 changes waiting").waitFor();
  await showsEachOnce(page);

  await app.start();
  await page.locator(".waiting:empty").waitFor({ state: "attached" });
  await row(page, NEWEST).getByText("3 comments").waitFor();
  await row(page, "Filed on the train").getByText("#13").waitFor();
  await showsEachOnce(page);
  assert.deepEqual(answers, [[201, "true"], [201, undefined], [200, undefined]]);
  assert.equal((await app.call("GET", "/api/issues")).body.length, 13);
  const { body: issue } = await app.call("GET", "/api/issues/12");
  assert.deepEqual([issue.status, issue.comments.length], ["closed", 3]);
});

test("a list of 10,000 issues", inBrowser, async (t) => {
  const app = await example(t, { BUGS_SEED: "10000" }).start();
  const { body: issues } = await app.call("GET", "/api/issues");
  assert.equal(issues.length, 10_000);
  const page = await visit(t, app);
  const shows = (issues, limit = 50) =>
    until(async () =>
      `${await titles(page)}` === `${issues.slice(0, limit).map(({ title }) => title)}`
    );
  await shows(issues.reverse());

  await t.test("gets a changed row as a delta, and the inspector shows the saving", async () => {
    const isDelta = (response) => response.status() === 226 && response.url().endsWith("/search");
    const [response] = await Promise.all([
      page.waitForResponse(isDelta),
      app.call("PATCH", "/api/issues/10000", { status: "closed" }),
    ]);
    assert.ok(Number(response.headers()["content-length"]) < 100);
    await status(page, NEWEST, "closed").waitFor();
    await button(page, "Inspector").click();
    await page.getByText(/Deltas saved [\d.]+ kB/).waitFor();
    await button(page, "Close").click();
  });

  await t.test("grows as it is scrolled, and shows a write on a later page at once", async () => {
    await button(page, "Show more").evaluate((node) => node.scrollIntoView());
    await shows(issues, 100);
    const { title } = issues.slice(60).find(({ status }) => status === "open");
    await row(page, title).click();
    await page.getByRole("heading", { name: title }).waitFor();
    const release = await holdBack(page);
    await button(page, "started").click();
    await status(page, title, "started").waitFor();
    release();
    await row(page, title).getByText("just now").waitFor();
  });

  await t.test("keeps its rows beside a failed refresh, and tries again", async () => {
    const list = page.getByRole("region", { name: "Issues" });
    // The client does not try a 400 again by itself, so it is the button that ends this.
    const refuse = (route) => route.fulfill({ status: 400, json: { message: "Not now." } });
    await page.route("**/api/search*", refuse);
    await app.call("PATCH", "/api/issues/10000", { status: "open" });
    await list.getByRole("alert").getByText("This list may be out of date. Not now.").waitFor();
    await shows(issues, 100);
    await page.unroute("**/api/search*", refuse);
    await button(list, "Try again").click();
    await status(page, NEWEST, "open").waitFor();
    await list.getByRole("alert").waitFor({ state: "detached" });
  });

  await t.test("keeps the last results until the server has searched", async () => {
    const release = await holdBack(page);
    await Promise.all([
      page.waitForRequest(/text=SYNC\+theme/),
      field(page, "Search").fill("SYNC theme"),
    ]);
    assert.equal((await titles(page)).length, 100);
    release();
    await field(page, "Filter by status").selectOption("closed");
    await field(page, "Filter by label").selectOption("docs");
    const found = issues.filter(({ title, status, labels }) =>
      /^Sync .*theme/.test(title) && status === "closed" && labels.includes("docs")
    );
    assert.ok(found.length > 1);
    await shows(found);
    await field(page, "Sort by").selectOption("Title");
    await shows(found.sort((a, b) => a.title < b.title ? -1 : 1));
    await field(page, "Search").fill("no such words");
    await text(page, "No issue matches.").waitFor();
  });
});

test("it works by keyboard on a phone, and passes axe in both themes", inBrowser, async (t) => {
  const app = await example(t).start();
  const phone = { width: 320, height: 640 };
  const page = await visit(t, app, "/", { viewport: phone });
  await page.evaluate(readFileSync(new URL(import.meta.resolve("axe-core/axe.min.js")), "utf8"));
  const audit = async () => {
    for (const colorScheme of ["light", "dark"]) {
      await page.emulateMedia({ colorScheme });
      assert.deepEqual(await page.evaluate(async () => (await axe.run()).violations), []);
    }
    const overflows = (nodes) => nodes.some((node) => node.scrollWidth > node.clientWidth);
    assert.equal(await page.locator("html, .page, .rows").evaluateAll(overflows), false);
  };
  const tabTo = (target) =>
    until(async () => {
      await page.keyboard.press("Tab");
      return target.evaluate((node) => node === document.activeElement);
    });

  await tabTo(page.getByRole("link", { name: "New issue" }));
  await page.keyboard.press("Enter");
  await tabTo(field(page, "Title"));
  await page.keyboard.press("Enter");
  await page.getByRole("alert").getByText("The title cannot be empty.").waitFor();
  await audit();
  await page.keyboard.type(`${"Unbroken".repeat(10)}\n`);
  await page.locator("h2:focus", { hasText: "Unbroken" }).waitFor();
  await tabTo(button(page, "closed"));
  await page.keyboard.press("Space");
  await page.getByRole("button", { name: "closed", pressed: true }).waitFor();
  await tabTo(page.getByRole("link", { name: "All issues" }));
  await page.keyboard.press("Enter");
  await status(page, "Unbroken", "closed").waitFor();
  await audit();

  await page.setViewportSize({ width: 1280, height: 800 });
  await row(page, NEWEST).click();
  await comment(page, "Weekly reminders").waitFor();
  await audit();

  await field(page, "Refuse writes").check();
  await button(page, "open").click();
  await refused(page, "Mark #12 as open").getByText("taken back").waitFor();
  await page.context().setOffline(true);
  await button(page, "closed").click();
  await page.getByRole("alert").getByText("This issue may be out of date.").waitFor();
  await page.setViewportSize(phone);
  await audit();
  await page.getByRole("link", { name: "New issue" }).focus();
  await tabTo(button(page, "Discard"));
  await page.keyboard.press("Enter");
  await page.getByLabel("Refused changes").waitFor({ state: "detached" });
});

test("a missing issue says so, and the latency control slows requests", inBrowser, async (t) => {
  const app = await example(t).start();
  const page = await visit(t, app, "/issues/13");
  await page.getByRole("alert").getByText("There is no issue 13.").waitFor();
  await app.call("POST", "/api/issues", { title: "Here now" });
  await row(page, "Here now").waitFor();
  await button(page, "Try again").click();
  await page.getByRole("heading", { name: "Here now" }).waitFor();

  await page.getByLabel("Latency").selectOption("300 ms");
  const [request] = await Promise.all([
    page.waitForRequest((request) => request.method() === "PATCH"),
    button(page, "closed").click(),
  ]);
  assert.equal(request.headers()["demo-latency"], "300");
  await button(page, "Inspector").click();
  const cells = await page.getByRole("row", { name: /PATCH.*200 in/ }).textContent();
  // A lower bound, which a busy machine cannot break.
  assert.ok(Number(/200 in (\d+) ms/.exec(cells)[1]) >= 290, cells);
});
