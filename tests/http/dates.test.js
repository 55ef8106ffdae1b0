import assert from "node:assert/strict";
import { test } from "node:test";
import { empty } from "../support/answers.js";
import { clockedApi, FRESH, get, json } from "../support/api.js";
import { track } from "../support/reports.js";

// The clock stands at the start of 2030.
async function isReused(t, headers) {
  const api = clockedApi(t, (_, n) => json(n, headers));
  const client = api.client();
  await get(client, "/a");
  await api.pass(1000);
  return await get(client, "/a") === 1;
}

const EXPIRES = {
  // RFC 9110 5.6.7: three forms, and a year of two digits is at most 50 years ahead.
  "Thu, 18 Aug 2050 02:01:18 GMT": true,
  "Thursday, 18-Aug-50 02:01:18 GMT": true,
  "Sunday, 18-Aug-30 02:01:18 GMT": true,
  "Sunday, 18-Aug-85 02:01:18 GMT": false,
  "Thu Aug 18 02:01:18 2050": true,
  "Mon Aug  8 02:01:18 2050": true,
  "Sat, 31 Dec 2050 23:59:60 GMT": true,
  // RFC 9111 4.2: a cache matches a date without regard to case.
  "THU, 18 AUG 2050 02:01:18 gmt": true,
  // `Date.parse` takes these, and none is an HTTP date.
  "Thu, 18 Aug 49 02:01:18 GMT": false,
  "Thu 18 Aug 2050 02:01:18 GMT": false,
  "Thu, 18  Aug  2050 02:01:18 GMT": false,
  "Thu, 18-Aug-2050 02:01:18 GMT": false,
  "Thu, 18 Aug 2050 2:01:18 GMT": false,
  "Thu, 18 August 2050 02:01:18 GMT": false,
  "Thu, 31 Feb 2050 02:01:18 GMT": false,
  "2050-08-18 02:01:18 GMT": false,
  "8/18/2050 02:01:18 GMT": false,
  "Thu, 18 Aug 2050 25:01:18 GMT": false,
  "Thu, 18 Aug 2050 02:01:18 UTC": false,
};

for (const [expires, isFresh] of Object.entries(EXPIRES)) {
  test(`Expires: ${expires} is ${isFresh ? "fresh" : "stale"}`, async (t) => {
    assert.equal(await isReused(t, { expires }), isFresh);
  });
}

// RFC 9111 5.1: the first member counts, and one that is not a non-negative integer is ignored.
const AGES = {
  "0, 7200": true,
  "0,7200": true,
  "7200, 0": false,
  abc: true,
  "-7200": true,
  "7200.0": true,
  "99999999999999999999": false,
};

for (const [age, isFresh] of Object.entries(AGES)) {
  test(`Age: ${age} with an hour to live is ${isFresh ? "fresh" : "stale"}`, async (t) => {
    assert.equal(await isReused(t, { ...FRESH, age }), isFresh);
  });
}

test("a Date that is no HTTP date does not age a response", async (t) => {
  assert.ok(await isReused(t, { ...FRESH, date: "1/1/2001 00:00:00 GMT" }));
});

test("Retry-After is read in an obsolete form too", async (t) => {
  const pause = { "retry-after": "Tuesday, 01-Jan-30 00:00:20 GMT" };
  const api = clockedApi(t, (_, n) => n === 1 ? empty(503, pause) : json(n));
  const read = track(get(api.client(), "/a"));
  await api.pass(19_000);
  assert.equal(api.requests.length, 1);
  await api.pass(12_000);
  assert.equal(read.value, 2);
});
