// The blocks of vue-svelte-solid.md, each through its framework's compiler, in a production build.
import assert from "node:assert/strict";
import { basename } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import babel from "@babel/core";
import solidPreset from "babel-preset-solid";
import { compile as compileSvelte } from "svelte/compiler";
import { createApp, effectScope } from "vue";
import { compileScript, parse } from "vue/compiler-sfc";
import { createClient } from "../../mod.ts";
import { CacheHub, tagged } from "../../server.ts";
import { clientPlugin } from "../../vue.ts";
import { bundleFor, PRODUCTION } from "../bindings/scenarios/frameworks.js";
import { inBrowser } from "../support/browser.js";
import { blockWith, ENTRIES, moduleWith } from "../support/manual.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { deferred } from "../support/until.js";

const COMPILERS = {
  js: (source) => source,
  vue: (source) =>
    compileScript(parse(source).descriptor, { id: "test", inlineTemplate: true }).content,
  svelte: (source) => compileSvelte(source, {}).js.code,
  jsx: (source) => babel.transformSync(source, { presets: [solidPreset], configFile: false }).code,
};

const CLIENT = `
  import { createClient } from "@freshet/freshet";
  export const client = createClient();
  client.connect("/api/events");`;

/** The files of each application. It shows issue 1 until `show(id)`, where `null` unmounts the view. */
const APPLICATIONS = {
  Vue: {
    "main.js": blockWith("vue-svelte-solid.md", '.mount("#app")'),
    "Title.vue": blockWith("vue-svelte-solid.md", "defineProps<{ id: number }>"),
    "App.vue": `
      <script setup>
        import { createApp, ref } from "vue";
        import { useClient } from "@freshet/freshet/vue";
        import Title from "./Title.vue";
        const isDefault = useClient() === createApp({}).runWithContext(useClient);
        const id = ref(1);
        globalThis.show = (next) => id.value = next;
      </script>
      <template><Title v-if="id && !isDefault" :id /></template>`,
  },
  Svelte: {
    "client.js": CLIENT,
    "main.js": `
      import { mount } from "svelte";
      import App from "./App.svelte";
      mount(App, { target: document.querySelector("#app") });`,
    "Title.svelte": blockWith("vue-svelte-solid.md", "$derived(createQuery("),
    "App.svelte": `
      <script>
        import Title from "./Title.svelte";
        let id = $state(1);
        globalThis.show = (next) => id = next;
      </script>
      {#if id}<Title {id} />{/if}`,
  },
  Solid: {
    "client.js": CLIENT,
    "main.js": 'import "./App.jsx";',
    "Title.jsx": blockWith("vue-svelte-solid.md", "createComputed("),
    "App.jsx": `
      import { createSignal } from "solid-js";
      import { render } from "solid-js/web";
      import { Title } from "./Title.jsx";
      const [id, setId] = createSignal(1);
      globalThis.show = setId;
      render(() => <Show when={id()}><Title id={id()} /></Show>, document.querySelector("#app"));`,
  },
};

function build(files) {
  const resolveDir = fileURLToPath(new URL(".", import.meta.url));
  function setup(esbuild) {
    esbuild.onResolve({ filter: /^\.\// }, ({ path, importer }) => {
      const isOurs = importer === "<stdin>" || importer in files;
      return isOurs ? { path: basename(path), namespace: "application" } : undefined;
    });
    esbuild.onLoad({ filter: /./, namespace: "application" }, ({ path }) => {
      const compile = COMPILERS[path.split(".").at(-1)];
      return { contents: compile(files[path]), loader: "ts", resolveDir };
    });
  }
  const plugins = [{ name: "application", setup }];
  return bundleFor(ENTRIES, 'import "./main.js";', { ...PRODUCTION, plugins });
}

for (const [name, files] of Object.entries(APPLICATIONS)) {
  test(`${name}: the title loads, follows the server, and follows its id`, inBrowser, async (t) => {
    const script = await build(files);
    const hub = new CacheHub();
    const titles = { 1: "First", 2: "Second" };
    const mayAnswer = deferred();
    const server = await serve(async (request) => {
      const { pathname } = new URL(request.url);
      if (pathname === "/api/events") return hub.respond(request);
      if (pathname === "/app.js") {
        return new Response(script, { headers: { "content-type": "text/javascript" } });
      }
      if (!pathname.startsWith("/api/issues/")) {
        return new Response('<div id="app"></div><script type="module" src="/app.js"></script>', {
          headers: { "content-type": "text/html" },
        });
      }
      await mayAnswer.promise;
      return tagged(request, Response.json({ title: titles[basename(pathname)] }), ["issues"]);
    });
    t.after(() => (hub.close(), server.close()));
    const page = await (await profile(t)).open(server.url);
    const shows = (name) => page.getByRole("heading", { name, exact: true }).waitFor();

    await shows("Loading…");
    mayAnswer.resolve();
    await shows("First");

    titles[1] = "Renamed";
    await hub.invalidate(["issues"]);
    await shows("Renamed");

    await page.evaluate("show(2)");
    await shows("Second");

    await page.evaluate("show(null)");
    await page.getByRole("heading").waitFor({ state: "detached" });
    await page.evaluate("show(1)");
    await shows("Renamed");
    assert.deepEqual(await page.pageErrors(), []);
  });
}

test("Vue: useUserId follows the client's user until its scope ends", async (t) => {
  const { useUserId } = await import(moduleWith("vue-svelte-solid.md", "function useUserId"));
  const client = createClient({ user: "ann", storage: false });
  t.after(() => client.close());
  const scope = effectScope();
  const user = scope.run(() => createApp({}).use(clientPlugin, client).runWithContext(useUserId));
  assert.equal(user.value, "ann");
  await client.setUser(null);
  assert.equal(user.value, null);
  scope.stop();
  await client.setUser("bob");
  assert.equal(user.value, null);
});
