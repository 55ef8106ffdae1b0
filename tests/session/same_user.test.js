import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { isSameUser } from "../../server.ts";

const naming = (user) => new Request("http://api.test/", { headers: { "freshet-user": user } });

test("a request passes if it names the authenticated user, or no user", () => {
  assert.equal(isSameUser(naming("ann"), "ann"), true);
  assert.equal(isSameUser(naming("ann%40example.com"), "ann@example.com"), true);
  assert.equal(isSameUser(naming(""), null), true);
  assert.equal(isSameUser(naming(""), undefined), true);
  assert.equal(isSameUser(new Request("http://api.test/"), "ann"), true);
});

test("it fails for another user, for nobody, and for a value that cannot be read", () => {
  for (const named of ["bob", "Ann", "", "ann, bob", "%", "%E0%A4%A"]) {
    assert.equal(isSameUser(naming(named), "ann"), false, named);
  }
  assert.equal(isSameUser(naming("ann"), null), false);
});

test("a WebSocket names its user in the query, and every mention must agree", () => {
  const socket = (query, headers = {}) => ({ url: `/events?${query}`, headers });
  assert.equal(isSameUser(socket("a=1&freshet-user=a%20%2B%26"), "a +&"), true);
  assert.equal(isSameUser(socket("freshet-user=ann"), "bob"), false);
  assert.equal(isSameUser(socket("freshet-user="), "bob"), false);
  assert.equal(isSameUser(socket("freshet-user=bob&freshet-user=ann"), "bob"), false);
  assert.equal(isSameUser(socket("freshet-user=ann", { "freshet-user": "bob" }), "bob"), false);
});

test("Node's req gives back any id that a client can name", async (t) => {
  let id;
  const server = createServer((req, res) => res.end(`${isSameUser(req, id)}`));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const client = createClient({
    baseUrl: `http://127.0.0.1:${server.address().port}`,
    storage: false,
  });
  t.after(() => {
    client.close();
    server.closeAllConnections();
    server.close();
  });
  const ask = async () => await (await client.request("/")).text();
  for (const user of ["auth0|7", " a, b ", "Zoë\r\nx: y", "😀", "100%", "null", null]) {
    await client.setUser(user);
    id = user;
    assert.equal(await ask(), "true", user);
    id = "someone else";
    assert.equal(await ask(), "false", user);
  }
});

test("an id that is no string, and a request that is none, are named in the error", () => {
  assert.throws(() => isSameUser(naming("7"), 7), /the id must be a string or null, received 7/);
  assert.throws(() => isSameUser(naming("ann"), Promise.resolve("ann")), /received .*Promise/);
  assert.throws(() => isSameUser("ann", "ann"), /must be a Request or Node's req, received ann/);
});
