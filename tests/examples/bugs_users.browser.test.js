import assert from "node:assert/strict";
import { test } from "node:test";
import { inBrowser } from "../support/browser.js";
import { example } from "../support/example.js";
import { profile } from "../support/tabs.js";
import { until } from "../support/until.js";

const text = (page, text) => page.locator("#app").getByText(text, { exact: true });
const comment = (page, hasText) => page.locator(".comments li", { hasText });
const draft = (page) => page.getByLabel("Add a comment");

test("Ann and Bob each keep their own unsent writes, in every tab", inBrowser, async (t) => {
  const app = await example(t).start();
  const { open, context } = await profile(t);
  const [page, other] = [await open(`${app.url}/issues/12`), await open(`${app.url}/issues/12`)];
  const switchTo = (user) => page.getByRole("combobox", { name: "User" }).selectOption(user);
  const write = async (words) => {
    await draft(page).fill(words);
    await page.getByRole("button", { name: "Comment", exact: true }).click();
    await text(other, "1 change waiting").waitFor();
  };
  const applied = [];
  let isDown = true;
  await context.route("**/comments", async (route) => {
    if (isDown) return route.abort();
    const request = route.request();
    applied.push(`${request.postDataJSON().text} with ${await request.headerValue("cookie")}`);
    return route.continue();
  });

  await write("From Ann");
  await draft(page).fill("Half a thought");
  await switchTo("Bob");
  await text(other, "1 change waiting").waitFor({ state: "detached" });
  await comment(other, "Weekly reminders").waitFor();
  assert.equal(await comment(other, "From Ann").count(), 0);
  assert.equal(await draft(page).inputValue(), "");
  await write("From Bob");

  await switchTo("Ann");
  await comment(other, "From Ann").waitFor();
  assert.equal(await comment(other, "From Bob").count(), 0);
  assert.equal(await draft(page).inputValue(), "Half a thought");

  isDown = false;
  await until(() => applied.length, 60_000);
  await text(other, "1 change waiting").waitFor({ state: "detached" });
  await switchTo("Bob");
  await until(() => applied.length > 1, 60_000);
  assert.deepEqual(applied, ["From Ann with bugs-user=Ann", "From Bob with bugs-user=Bob"]);

  const headers = { "freshet-user": "Ann", cookie: "bugs-user=Bob" };
  assert.equal((await fetch(`${app.url}/api/issues/12`, { headers })).status, 401);
});
