// An optimistic update that fits 10 reads, in caches of two sizes in which every entry is observed.
import assert from "node:assert/strict";
import { QueryClient, QueryObserver } from "@tanstack/query-core";
import { createClient } from "../mod.ts";
import { duration, race, round, table } from "./measure.js";

const FITS = 10;
const SIZES = [100, 10_000];
const issue = { title: "old", body: "x".repeat(1000) };
const update = (data) => ({ ...data, title: "new" });
const kindOf = (n) => n < FITS ? "issues" : "users";

async function freshet(size) {
  const fetch = ({ method, url }) => {
    if (method !== "GET") return new Response(null, { status: 409 });
    const headers = { "cache-control": "max-age=3600", "cache-tags": url.split("/")[3] };
    return Response.json(issue, { headers });
  };
  const client = createClient({ baseUrl: "http://localhost", storage: false, fetch });
  let shown = 0;
  await Promise.all(Array.from({ length: size }, (_, n) =>
    new Promise((resolve) => {
      client.fetch(`/${kindOf(n)}/${n}`).json().observe(() => resolve(shown++));
    })));
  return (match) => async (count) => {
    shown = 0;
    for (let n = 0; n < count; n++) {
      await client.mutate("/write", { optimistic: [{ match, update }] });
    }
    assert.equal(shown, 2 * FITS * count);
  };
}

function tanstack(size) {
  const client = new QueryClient({ defaultOptions: { queries: { staleTime: Infinity } } });
  let shown = 0;
  for (let n = 0; n < size; n++) {
    const queryKey = [kindOf(n), n];
    client.setQueryData(queryKey, issue);
    new QueryObserver(client, { queryKey }).subscribe(() => shown++);
  }
  return (count) => {
    shown = 0;
    for (let n = 0; n < count; n++) {
      client.setQueriesData({ queryKey: ["issues"] }, update);
      client.setQueriesData({ queryKey: ["issues"] }, issue);
    }
    assert.equal(shown, 2 * FITS * count);
  };
}

const rivals = {};
for (const size of SIZES) {
  const by = await freshet(size);
  rivals[`tag ${size}`] = by("issues");
  rivals[`pattern ${size}`] = by("/issues*");
  rivals[`TanStack ${size}`] = tanstack(size);
}
const times = await race(rivals);
table(
  "An update that fits 10 reads, shown and taken back",
  SIZES.map((size) => {
    const [tag, pattern, peer] = ["tag", "pattern", "TanStack"].map((name) =>
      times[`${name} ${size}`]
    );
    return {
      Entries: round(size),
      "By tag": duration(tag),
      "By pattern": duration(pattern),
      "TanStack Query": `${duration(peer)} (${round(peer / pattern)}×)`,
    };
  }),
);
