// What each set of imports adds to a page, minified and gzipped, beside the peers.
import { table } from "./measure.js";
import { IMPORTS, PEERS, weigh } from "./size_imports.js";

const rows = [];
for (const [name, { source, budget }] of Object.entries({ ...IMPORTS, ...PEERS })) {
  const { bytes } = await weigh(source);
  rows.push({
    Import: name,
    Bytes: bytes.toLocaleString("en"),
    "CI fails above": budget?.toLocaleString("en"),
  });
}
table("Size, minified and gzipped, without React", rows);
