import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox } from "../../mod.ts";
import { RENDERERS } from "../bindings/renderers.js";
import { json, realApi } from "../support/api.js";

for (const { name, render, useOutbox } of RENDERERS) {
  test(`${name}: useOutbox renders on a server, and names a wrong argument`, async (t) => {
    const client = (await realApi(t, () => json(0))).client();
    const outbox = createOutbox(client, {});
    assert.equal(await render(client, () => `${useOutbox(outbox).length} waiting`), "0 waiting");
    await assert.rejects(render(client, () => useOutbox(client)), /expected one from createOutbox/);
  });
}
