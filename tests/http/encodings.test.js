import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { clockedApi, watch } from "../support/api.js";

const VALUE = { name: "Zoë 😀" };
const TEXT = JSON.stringify(VALUE);
const littleEndian = (text) => Buffer.from(text, "utf16le");
const bigEndian = (text) => littleEndian(text).swap16();
const utf32 = (text) => new Uint8Array(Uint32Array.from(text, (c) => c.codePointAt(0)).buffer);

async function read(t, bytes, charset) {
  const type = `application/json${charset ? `; charset=${charset}` : ""}`;
  const api = clockedApi(t, () => new Response(bytes, { headers: { "content-type": type } }));
  const seen = watch(api.client().fetch("/user").json());
  await api.pass();
  return seen;
}

const MARKED = {
  "UTF-16LE": littleEndian(`\ufeff${TEXT}`),
  "UTF-16BE": bigEndian(`\ufeff${TEXT}`),
  "UTF-8": Buffer.from(`\ufeff${TEXT}`),
};

for (const [name, bytes] of Object.entries(MARKED)) {
  for (const charset of [undefined, "utf-8", "utf-16"]) {
    test(`JSON in ${name} with a byte-order mark is read under charset ${charset}`, async (t) => {
      assert.deepEqual((await read(t, bytes, charset)).values, [VALUE]);
    });
  }
}

const REFUSED = {
  "UTF-16LE with no mark": littleEndian('{"a":1}'),
  "UTF-16BE with no mark": bigEndian('{"a":1}'),
  "UTF-32 with a mark": utf32('\ufeff{"a":1}'),
  "UTF-32 with no mark": utf32('{"a":1}'),
};

for (const [name, bytes] of Object.entries(REFUSED)) {
  test(`JSON in ${name} is refused by name`, async (t) => {
    const { errors } = await read(t, bytes);
    assert.match(errors[0].message, /it is UTF-32, or UTF-16 with no byte-order mark/);
  });
}
