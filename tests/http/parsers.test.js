import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createClient } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { FRESH, get, json } from "../support/api.js";

const SEEDED = { seed: 9111, numRuns: 200 };
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 });

/** Whether a second read goes to the network, after a first that `answer` served and then `between`. */
async function readsAgain(answer, between, init) {
  let n = 0;
  const client = createClient({
    baseUrl: "http://api.test",
    storage: false,
    retry: 0,
    fetch: (request) => answer(request, ++n),
  });
  assert.equal(await get(client, "/"), 1);
  await between?.(client);
  return await get(client, "/", init) === 2;
}

test("no header, however malformed, makes a read throw", () => {
  const noise = textOf(
    "max-age",
    "max-stale",
    "no-cache",
    "stale-if-error",
    "constructor",
    "__proto__",
    "=",
    ",",
    ";",
    '"',
    "\\",
    " ",
    "%",
    "%E9",
    "\xe9",
    "-",
    "0",
    "99999999999999999999",
    "*",
    ":00 GMT",
  );
  const names = [
    "cache-control",
    "expires",
    "date",
    "age",
    "etag",
    "last-modified",
    "vary",
    "connection",
    "retry-after",
    "cache-tags",
    "surrogate-key",
    "cache-groups",
  ];
  const headers = fc.record(Object.fromEntries(names.map((name) => [name, noise])), {
    requiredKeys: [],
  });
  return fc.assert(
    fc.asyncProperty(headers, noise, async (headers, wish) => {
      await readsAgain((_, n) => json(n, headers), undefined, {
        headers: { "cache-control": wish },
      });
    }),
    SEEDED,
  );
});

test("a directive counts wherever it stands, but never inside a quoted string", () => {
  const decoy = textOf("no-store", "no-cache", "max-age=0", ",", " ", '\\"', "\\\\").map((text) =>
    `x="${text}"`
  );
  const others = fc.array(fc.oneof(decoy, fc.constantFrom("private", "immutable", "", "y=1")), {
    maxLength: 3,
  });
  return fc.assert(
    fc.asyncProperty(
      others,
      others,
      fc.constantFrom(",", " , "),
      fc.boolean(),
      async (before, after, comma, fresh) => {
        const value = [...before, fresh ? "Max-Age=600" : "max-age=600,NO-CACHE", ...after].join(
          comma,
        );
        assert.equal(await readsAgain((_, n) => json(n, { "cache-control": value })), !fresh);
      },
    ),
    SEEDED,
  );
});

test("any tag that the server writes is the tag that the client reads", () => {
  const tag = fc.string({
    unit: fc.oneof(
      fc.constantFrom(" ", ",", "%", "2", "0", '"'),
      fc.string({ unit: "grapheme", minLength: 1, maxLength: 1 }),
    ),
    minLength: 1,
  }).filter((text) => !text.includes("*"));
  return fc.assert(
    fc.asyncProperty(tag, tag, async (one, other) => {
      const answer = (request, n) => tagged(request, json(n, FRESH), [other, one]);
      assert.ok(await readsAgain(answer, (client) => client.invalidate([one])));
      assert.ok(!await readsAgain(answer, (client) => client.invalidate([`${one}+${other}`])));
    }),
    SEEDED,
  );
});

test("any list of groups is read back, and none of its parameters", () => {
  const group = textOf("a", ",", '"', "\\", " ", ";").filter(Boolean);
  return fc.assert(
    fc.asyncProperty(fc.array(group, { minLength: 1, maxLength: 4 }), async (groups) => {
      const value = groups.map((text) => `${JSON.stringify(text)};p="no, \\"no"`).join(", ");
      const answer = (_, n) => json(n, { ...FRESH, "cache-groups": value });
      assert.ok(await readsAgain(answer, (client) => client.invalidate(groups.slice(-1))));
      assert.ok(!await readsAgain(answer, (client) => client.invalidate(["*no*"])));
    }),
    SEEDED,
  );
});

test("a pattern matches as the regular expression with .* for each star does", () =>
  fc.assert(
    fc.asyncProperty(
      textOf("a", "b", "*", "*", "."),
      textOf("a", "b", "."),
      async (pattern, tag) => {
        const expected = new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", ".*")}$`)
          .test(tag);
        const answer = (_, n) => json(n, { ...FRESH, "cache-tags": `t${tag}` });
        assert.equal(
          await readsAgain(answer, (client) => client.invalidate([`t${pattern}`])),
          expected,
        );
      },
    ),
    { ...SEEDED, numRuns: 600 },
  ));
