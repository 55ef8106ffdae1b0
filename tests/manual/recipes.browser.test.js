// The manual's short recipes for the client, each run as printed in a minified production build.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { CacheHub, tagged } from "../../server.ts";
import { bundle, inBrowser, launch } from "../support/browser.js";
import { blockWith, ENTRIES } from "../support/manual.js";
import { root } from "../support/packaging.js";
import { serve } from "../support/serve.js";
import { deferred, until } from "../support/until.js";

// In the page: `show(View)` renders a component, and `showValue(useValue)` a hook's result as JSON.
const HARNESS = `
  import { createElement as h, Suspense } from "react";
  import { createRoot } from "react-dom/client";
  import * as freshet from "@freshet/freshet";
  import { Repository } from "@freshet/freshet/repository";
  const root = createRoot(document.querySelector("main"));
  const show = (View, props) => root.render(h(Suspense, null, h(View, props)));
  const showValue = (useValue) => show(() => JSON.stringify(useValue()) ?? "nothing");
  Object.assign(globalThis, { h, freshet, Repository, show, showValue, recipe: await import("recipe") });`;

const PAGE = `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><main></main>
  <button id="more"></button><script type="module" src="/page.js"></script>`;

let browser, server, site;

before(async () => {
  if (inBrowser.skip) return;
  browser = await launch();
  server = await serve(async (request) => {
    const { pathname, search } = new URL(request.url);
    const { hub, script, api, requests } = site;
    if (pathname === "/") return new Response(PAGE, { headers: { "content-type": "text/html" } });
    if (pathname === "/page.js") {
      return new Response(script, { headers: { "content-type": "text/javascript" } });
    }
    if (pathname.endsWith("/events")) return hub.respond(request);
    const body = await request.text();
    requests.push(`${request.method} ${pathname}${search} ${body}`.trim());
    const route = api[pathname + search] ?? api[pathname];
    const answer = typeof route === "function" ? await route(body, request) : route;
    if (answer === undefined) return new Response(null, { status: 404 });
    const response = answer instanceof Response ? answer : Response.json(answer);
    return request.method === "GET" ? tagged(request, response, ["issues"]) : response;
  });
});
after(() => Promise.all([browser?.close(), server?.close()]));

/**
 * Opens a page that has run one block, against `api`: each path's JSON, or a function that gives it.
 * A module's own names are given to the test by `exports`.
 */
async function run(t, page, text, api = {}, exports = "") {
  // A name that the tests can serve stands in for the manual's API.
  const url = server.url.replace("127.0.0.1", "localhost");
  const contents = `${blockWith(page, text)}\nexport { ${exports} };`
    .replaceAll("https://api.example.com", url);
  function setup(build) {
    build.onResolve({ filter: /^recipe$/ }, () => ({ path: page, namespace: "manual" }));
    build.onLoad({ filter: /./, namespace: "manual" }, () => ({
      contents,
      loader: "tsx",
      resolveDir: root,
    }));
  }
  const script = await bundle(HARNESS, {
    alias: ENTRIES,
    absWorkingDir: root,
    jsx: "automatic",
    minify: true,
    plugins: [{ name: "manual", setup }],
  });
  const hub = new CacheHub();
  site = { hub, script, api, requests: [] };
  const tab = await browser.newPage();
  const logged = [];
  const errors = [];
  tab.on("pageerror", (error) => errors.push(error));
  tab.on("console", (message) => {
    if (!["log", "warning"].includes(message.type())) return;
    logged.push(Promise.all(message.args().map((arg) => arg.jsonValue())).catch(() => []));
  });
  t.after(async () => {
    await Promise.all([tab.close(), hub.close()]);
    assert.deepEqual(errors, []);
  });
  await tab.goto(url);
  await until(() => errors.length || tab.evaluate(() => !!globalThis.recipe));
  return {
    ...site,
    tab,
    shows: (text) => until(async () => await tab.textContent("main") === text),
    logs: (...args) =>
      until(async () =>
        (await Promise.all(logged)).some((line) =>
          JSON.stringify(line.slice(0, args.length)) === JSON.stringify(args)
        )
      ),
  };
}

const check = (name, body) => test(name, inBrowser, body);
const CRASH = { id: 7, title: "Crash", open: true };
const TYPO = { id: 8, title: "Typo", open: true };
const ISSUES = { "/api/issues": [CRASH, TYPO], "/api/issues/7": CRASH, "/api/issues/8": TYPO };

check("the README's page shows the note that it writes", async (t) => {
  const notes = [];
  const api = { "/notes": (body) => (body && notes.push(body), notes) };
  const { logs } = await run(t, "../README.md", "freshet.connect(", api);
  await logs(["Hello"]);
});

check("useFetch gives a component its data", async (t) => {
  const { tab, shows } = await run(t, "reading.md", "<h1>{useFetch", ISSUES);
  await tab.evaluate(() => show(recipe.Title, { id: 7 }));
  await shows("Crash");
});

check("useQuery shows an error, and tries again", async (t) => {
  const { tab, shows, api } = await run(t, "reading.md", "Not available");
  await tab.evaluate(() => show(recipe.Title, { id: 7 }));
  await shows("Not availableTry again");
  Object.assign(api, ISSUES);
  await tab.click("text=Try again");
  await shows("Crash");
});

check("a null URL reads nothing", async (t) => {
  const api = { "/api/users/1": { name: "Ann" } };
  const { tab, shows, requests } = await run(t, "reading.md", "useAssigneeName", api);
  await tab.evaluate(() => showValue(() => recipe.useAssigneeName(null)));
  await shows("nothing");
  assert.deepEqual(requests, []);
  await tab.evaluate(() => showValue(() => recipe.useAssigneeName(1)));
  await shows('"Ann"');
});

check("a search keeps its results while the next load", async (t) => {
  const next = deferred();
  const api = { "/api/search?text=c": ["Crash"], "/api/search?text=t": () => next.promise };
  const { tab, shows } = await run(t, "reading.md", "function Results", api);
  await tab.evaluate(() => show(recipe.Results, { text: "c" }));
  await shows("Crash");
  await tab.evaluate(() => show(recipe.Results, { text: "t" }));
  assert.equal(await tab.textContent("[aria-busy=true]"), "Crash");
  next.resolve(["Typo"]);
  await shows("Typo");
});

check("several reads run together", async (t) => {
  const api = { ...ISSUES, "/api/issues/7/comments": ["Me too"] };
  const { tab, shows } = await run(t, "reading.md", "useSummary", api);
  await tab.evaluate(() => showValue(() => [recipe.useSummary(7), recipe.useTitles([7, 8])]));
  await shows('["Crash (1)",["Crash","Typo"]]');
});

const graphql = (data) => ({
  "/graphql": (body, { headers }) =>
    headers.get("content-type") === "application/json" && JSON.parse(body).query && { data },
});

check("a hook reads by POST", async (t) => {
  const api = graphql({ viewer: { name: "Ann" } });
  const { tab, shows } = await run(t, "reading.md", "useViewerName", api);
  await tab.evaluate(() => showValue(recipe.useViewerName));
  await shows('"Ann"');
});

check("createQuery follows its input", async (t) => {
  const { tab } = await run(t, "reading.md", "issue.update(", ISSUES, "issue");
  assert.equal(await tab.title(), "Loading…");
  const title = () =>
    new Promise((done) => recipe.issue.subscribe(({ data }) => data && done(data)));
  assert.deepEqual(await tab.evaluate(title), TYPO);
});

check("an observer that is stopped hears nothing, and its client reads on", async (t) => {
  const api = { "/issues": [CRASH] };
  const { tab } = await run(t, "caching.md", "{ source, stale }", api, "client");
  const read = async () => (await recipe.client.request("/issues")).json();
  assert.deepEqual(await tab.evaluate(read), [CRASH]);
});

check("fetch reads by POST", async (t) => {
  const { logs } = await run(t, "caching.md", '"/graphql"', graphql({ issues: [CRASH] }));
  await logs({ data: { issues: [CRASH] } });
});

check("a connection reports its states until it is closed", async (t) => {
  const { logs, hub } = await run(t, "live.md", "connection.onStateChange");
  await logs("closed");
  assert.equal(hub.size, 0);
});

check("a schema parses before select", async (t) => {
  const api = { "/api/issues/7": { ...CRASH, openedAt: "2024-06-01" } };
  const { tab, shows } = await run(t, "shaping.md", "useYearOpened", api);
  await tab.evaluate(() => showValue(() => recipe.useYearOpened(7)));
  await shows("2024");
});

check("a transform reads text", async (t) => {
  const api = { "/readme.txt": () => new Response("One\nTwo") };
  const { tab, shows } = await run(t, "shaping.md", "useReadmeLine", api);
  await tab.evaluate(() => showValue(() => [recipe.useReadmeLine(0), recipe.useReadmeLine(1)]));
  await shows('["One","Two"]');
});

check("a transformKey tells two transforms apart", async (t) => {
  const api = { "/api/issues": () => Response.json([], { headers: { a: "1", b: "2" } }) };
  const { tab, shows } = await run(t, "shaping.md", "useHeader", api);
  await tab.evaluate(() => showValue(() => [recipe.useHeader("a"), recipe.useHeader("b")]));
  await shows('["1","2"]');
});

check("the inspector opens on localhost and lists a read", async (t) => {
  const { tab } = await run(t, "inspector.md", "mountInspector(client", ISSUES, "client");
  await tab.evaluate(() => void recipe.client.fetch("/api/issues/7").observe(() => {}));
  await tab.getByText("/api/issues/7").first().waitFor();
});

check("the event feed names a slow response", async (t) => {
  const api = { "/slow": () => new Promise((resolve) => setTimeout(resolve, 1100, 0)) };
  const { tab, logs } = await run(t, "inspector.md", '"Slow:"', api, "client");
  await tab.evaluate(() => void recipe.client.request("/slow"));
  await logs("Slow:", `${tab.url()}slow`);
});

check("a repository's list leaves out what its filter does", async (t) => {
  const { tab } = await run(t, "repository.md", "The next row moves in", ISSUES, "repository");
  const row = await tab.evaluate(() => recipe.repository.get("issues", { id: 7 }));
  assert.deepEqual(row, { id: 7, title: "Crash on start", open: false });
});

check("a merging table keeps the fields that a write leaves out", async (t) => {
  const { tab } = await run(t, "repository.md", "The body stays", {}, "repository");
  const row = await tab.evaluate(() => recipe.repository.get("issues", { id: 7 }));
  assert.deepEqual(row, { id: 7, title: "Crash on start", body: "It happens on start." });
});

check("an entity loader makes one request", async (t) => {
  const api = { "/api/users": [{ id: 1, name: "Ann" }, { id: 2, name: "Bob" }] };
  const { requests } = await run(t, "repository.md", "createEntityLoader(", api);
  assert.deepEqual(requests, ["GET /api/users?ids=1,2"]);
});

check("an optimistic row gives way to the saved row", async (t) => {
  const saved = { id: "9", title: "Crash on start", votes: 0 };
  const api = { "/api/issues/7/votes": 1, "/api/issues": saved };
  const { tab, requests } = await run(t, "repository.md", "await optimistic(", api, "repository");
  const rows = () => ["draft", "9"].map((id) => recipe.repository.get("issues", { id }) ?? null);
  assert.deepEqual(await tab.evaluate(rows), [null, saved]);
  assert.deepEqual(requests, ["POST /api/issues/7/votes", "POST /api/issues Crash on start"]);
});

check("a paged list follows its Link header", async (t) => {
  const headers = { link: '</api/issues?after=7>; rel="next"' };
  const { tab, logs } = await run(t, "pages.md", '"#more"', {
    "/api/issues": () => Response.json([CRASH], { headers }),
    "/api/issues?after=7": [TYPO],
  });
  await logs(1, true);
  await tab.click("#more");
  await logs(2, false);
});

check("paged lists follow a cursor in the body, by GET and by POST", async (t) => {
  const [first, second] = [[1, "a b"], [2, null]]
    .map(([number, cursor]) => ({ results: [{ number }], cursor }));
  const { tab } = await run(t, "pages.md", "const search =", {
    "/api/issues": first,
    "/api/issues?after=a%20b": second,
    "/api/search": (body) => JSON.parse(body).after === "a b" ? second : first,
  }, "issues, found");
  const readAll = (pages) =>
    new Promise((resolve) =>
      recipe[pages].subscribe(({ items }) => {
        if (items.length === 1) queueMicrotask(recipe[pages].loadMore);
        if (items.length === 2) resolve(items.map(({ number }) => number));
      })
    );
  for (const pages of ["issues", "found"]) {
    assert.deepEqual(await tab.evaluate(readAll, pages), [1, 2]);
  }
});

check("useConnection keeps a list current", async (t) => {
  const { tab, shows, api, hub } = await run(t, "hooks.md", "function App()", { ...ISSUES });
  await tab.evaluate(() => show(recipe.App));
  await shows("CrashTypo");
  api["/api/issues"] = [TYPO];
  await hub.invalidate(["issues"]);
  await shows("Typo");
});

check("a mutation shows its failure, and can be tried again", async (t) => {
  const { tab, shows, api, requests } = await run(t, "hooks.md", "function CloseButton");
  await tab.evaluate(() => show(recipe.CloseButton, { url: "/api/issues/7" }));
  await tab.click("text=Close");
  await shows("Try again");
  api["/api/issues/7/close"] = true;
  await tab.click("text=Try again");
  await shows("Close");
  await until(() => requests.length === 2);
});

check("a repository hook filters its list", async (t) => {
  const api = { "/api/issues?project=a": [CRASH, TYPO].map((row) => ({ ...row, project: "a" })) };
  const { tab, shows } = await run(t, "hooks.md", "createRepositoryContext<", api);
  await tab.evaluate(() => {
    const repository = new Repository({ entities: { issues: { id: "id" } } });
    const children = h(recipe.Matches, { project: "a", search: "Ty" });
    show(recipe.RepositoryProvider, { repository, children });
  });
  await shows("1 shown");
});
