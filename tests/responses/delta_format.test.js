import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { applyDelta } from "../../src/wire/delta_apply.ts";
import { crc32 } from "../../src/wire/delta_checksum.ts";
import { makeDelta } from "../../src/wire/delta_make.ts";
import { bytesOf, rowsOf } from "./support.js";

const SEEDED = { seed: 15, numRuns: 400 };
const json = (value) => bytesOf(JSON.stringify(value));

/** Two texts made of the same few pieces, so that runs repeat, move, overlap and vanish. */
const relatives = fc.tuple(
  fc.array(
    fc.oneof(
      fc.uint8Array({ maxLength: 90, size: "max" }),
      fc.nat(70).map((n) => new Uint8Array(n)),
    ),
    { minLength: 1 },
  ),
  fc.array(fc.nat(), { minLength: 4, maxLength: 30, size: "max" }),
  fc.array(fc.nat(), { maxLength: 30, size: "max" }),
).map(([pieces, ...orders]) =>
  orders.map((order) => new Uint8Array(Buffer.concat(order.map((n) => pieces[n % pieces.length]))))
);

test("a delta rebuilds the exact bytes, unless they are over four times the base", async () => {
  await fc.assert(
    fc.asyncProperty(relatives, async ([base, target]) => {
      const delta = await makeDelta(base, target, Infinity);
      if (target.length > 4 * base.length) assert.equal(delta, undefined);
      else assert.deepEqual(applyDelta(base, delta), target);
    }),
    SEEDED,
  );
});

test("a damaged delta or another base is refused, and never gives other bytes", async () => {
  const damage = fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 6 }));
  const spoil = (bytes, [at, removed, added]) =>
    Uint8Array.from([...bytes].toSpliced(at % (bytes.length + 1), removed, ...added));
  let refused = 0;
  await fc.assert(
    fc.asyncProperty(relatives, damage, damage, async ([base, target], first, second) => {
      const delta = await makeDelta(base, target, Infinity);
      fc.pre(delta !== undefined);
      const pairs = [
        [base, spoil(delta, first)],
        [base, spoil(spoil(delta, first), second)],
        [base, delta.subarray(0, first[0] % delta.length)],
        [base, Uint8Array.of(1, ...first[2], ...second[2])],
        [spoil(base, first), delta],
      ];
      for (const pair of pairs) {
        let result;
        try {
          result = applyDelta(...pair);
        } catch (error) {
          assert.match(error.message, /^Cannot apply a delta/);
          refused++;
          continue;
        }
        assert.deepEqual(result, target);
      }
    }),
    SEEDED,
  );
  assert.ok(refused > 1500, `${refused} were refused`);
});

test("a delta that claims a huge result is refused before anything is allocated", () => {
  const claim = Uint8Array.of(1, 0xff, 0xff, 0xff, 0xff, 0x7f, 0);
  assert.throws(() => applyDelta(new Uint8Array(1000), claim), /claims a result of 34359738367/);
  assert.throws(() => applyDelta(claim, new Uint8Array(99).fill(0x81).fill(1, 0, 1)), /no end/);
});

test("the checksum is gzip's", () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 99, size: "max" }), (padded) => {
      const bytes = padded.subarray(1);
      const packed = gzipSync(bytes);
      assert.equal(crc32(bytes), packed.readUInt32LE(packed.length - 8));
    }),
    SEEDED,
  );
});

test("a change costs about its own size, wherever it is", async () => {
  const rows = rowsOf(20_000);
  const base = json(rows);
  const changes = [
    [rows, 20],
    [rows.with(9000, { ...rows[9000], title: "Changed" }), 50],
    [[{ id: -1, title: "New" }, ...rows.slice(0, -1)], 80],
    [[rows[15_000], ...rows.toSpliced(15_000, 1)], 80],
    [rows.map((row) => row.id % 200 ? row : { ...row, status: "done" }), 100 * 25],
  ];
  for (const [changed, most] of changes) {
    const target = json(changed);
    const delta = await makeDelta(base, target, Infinity);
    assert.ok(delta.length <= most, `${delta.length} bytes, and not ${most}`);
    assert.ok(Buffer.from(applyDelta(base, delta)).equals(target));
  }
});

test("a large delta is made in turns, and given up at its limit", async () => {
  let state = 15;
  const noise = () => new Uint8Array(2 ** 21).map(() => (state = state * 48271 % 2147483647));
  let turns = 0;
  const timer = setInterval(() => turns++);
  const delta = await makeDelta(noise(), noise(), 2 ** 19).finally(() => clearInterval(timer));
  assert.deepEqual([delta, turns > 1], [undefined, true]);

  const base = new Uint8Array(2 ** 23 + 5);
  const target = base.slice().fill(1, 9, 12);
  assert.ok(Buffer.from(applyDelta(base, await makeDelta(base, target, 50))).equals(target));
});

test("the manual's example is what is made, and what is read", async () => {
  const page = readFileSync(new URL("../../docs/deltas.md", import.meta.url), "utf8");
  const [, base, target, listing] = /```text\nbase +(.*)\nresult +(.*)\n\n([^]*?)```/.exec(page);
  const hex = listing.match(/^(\w\w )+/gm).join("").replaceAll(" ", "");
  const delta = await makeDelta(bytesOf(base), bytesOf(target), Infinity);
  assert.equal(Buffer.from(delta).toString("hex"), hex);
  assert.deepEqual(applyDelta(bytesOf(base), Buffer.from(hex, "hex")), bytesOf(target));
});
