import assert from "node:assert/strict";
import { test } from "node:test";
import { createRenderer, h, KeepAlive, nextTick, ref } from "vue";
import { clientPlugin, usePages, useQuery } from "../../vue.ts";
import { json, realApi } from "../support/api.js";
import { until } from "../support/until.js";

const nothing = () => {};
/** Renders to nowhere, since only the components' lives matter here. */
const { createApp } = createRenderer({
  createElement: () => ({}),
  createComment: () => ({}),
  insert: nothing,
  remove: nothing,
  parentNode: nothing,
  nextSibling: nothing,
});

for (const use of [useQuery, usePages]) {
  for (const control of ["max-age=0", "no-store"]) {
    test(`${use.name} in a kept page ignores other routes, and is current on return (${control})`, async (t) => {
      if (!("window" in globalThis)) {
        globalThis.window = globalThis;
        t.after(() => delete globalThis.window);
      }
      let version = 1;
      const api = await realApi(
        t,
        ({ url }) => json([`${new URL(url).pathname} v${version}`], { "cache-control": control }),
      );
      const route = ref({ page: "issue", id: 1 });
      const rendered = [];
      let query;
      const Title = {
        setup() {
          query = use(() => `/issues/${route.value.id}`);
          return () => (rendered.push(query.data.value?.[0]), h("p"));
        },
      };
      const views = { issue: { render: () => h(Title) }, other: { render: () => h("p") } };
      const app = createApp({ render: () => h(KeepAlive, [h(views[route.value.page])]) });
      app.use(clientPlugin, api.client()).mount({});
      const shows = (text) => until(() => rendered.at(-1) === text);
      await shows("/issues/1 v1");

      for (const id of [undefined, 9]) {
        route.value = { page: "other", id };
        await nextTick();
      }
      version = 2;
      route.value = { page: "issue", id: 1 };
      await shows("/issues/1 v2");
      assert.deepEqual(rendered.slice(1).filter((text) => !text), [], "it never lost its data");

      // While it is shown, the data follows the route in the same tick.
      route.value = { page: "issue", id: 2 };
      await nextTick();
      assert.equal(query.status.value, "loading");
      await shows("/issues/2 v2");

      route.value = { page: "other" };
      await nextTick();
      route.value = { page: "issue", id: 3 };
      await shows("/issues/3 v2");
      assert.deepEqual(api.requests.map(({ path }) => path.at(-1)), ["1", "1", "2", "3"]);
      app.unmount();
    });
  }
}
