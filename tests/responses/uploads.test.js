import assert from "node:assert/strict";
import { test } from "node:test";
import { idempotent } from "../../server.ts";

const post = (key, headers, body) =>
  new Request("http://localhost/", {
    method: "POST",
    headers: { "idempotency-key": key, ...headers },
    body,
    duplex: "half",
  });

test("a form of 100,000 files is compared without its boundary, and is never parsed", async (t) => {
  const { formData } = Response.prototype;
  Response.prototype.formData = () => assert.fail("the form was parsed");
  t.after(() => Response.prototype.formData = formData);
  const send = (key, boundary, last) => {
    const part = `--${boundary}\r\nContent-Disposition: form-data; name=f; filename=a\r\n\r\nx\r\n`;
    const body = `${part.repeat(99_999)}${part.replace("\nx", `\n${last}`)}--${boundary}--\r\n`;
    const headers = { "content-type": `multipart/form-data; boundary="${boundary}"` };
    return idempotent(post(key, headers, body), { scope: "files" }, () => new Response("saved"));
  };
  assert.equal((await send("a", "one", "x")).headers.get("idempotent-replayed"), null);
  assert.equal((await send("a", "another", "x")).headers.get("idempotent-replayed"), "true");
  assert.equal((await send("a", "one", "y")).status, 422);
});

test("an upload that declares too much is refused before any of it arrives", async () => {
  const request = post("a", { "content-length": `${200 * 2 ** 20}` }, new ReadableStream());
  const response = await idempotent(request, { scope: "uploads" }, assert.fail);
  assert.equal(response.status, 413);
});
