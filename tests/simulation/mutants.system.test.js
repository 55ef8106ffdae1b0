// Shows that the simulation can fail: it must catch a copy of the source with one safeguard gone.
import assert from "node:assert/strict";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";
import { simulate } from "./schedule.js";
import { themeOf } from "./themes.js";

const SEEDS = 3000;
const STALE = / is stale: /;

/**
 * For each safeguard: the folder that holds it, its `text`, what comes `instead`, and the `failure`
 * that must follow. The search is among the schedules of one `theme`. It starts `from` a seed that
 * has found the fault, which only saves time: if it grows slow, take new seeds from its output.
 */
const MUTANTS = {
  "the check of a response that was in flight": {
    folder: "cache",
    text: /const stale = journal[^;]*;/,
    instead: "const stale = false;",
    failure: STALE,
    theme: "none",
    from: 84,
  },
  "the client's reset after a gap": {
    folder: "live",
    text: 'invalidations.mark(marks, "gap");',
    instead: "",
    failure: STALE,
    theme: "none",
    from: 60,
  },
  "the hub's reset for an unknown cursor": {
    folder: "hub",
    text: "this.#verdict(RESET, connection, recent)",
    instead: "this.#verdict(RESUMED, connection)",
    failure: STALE,
    theme: "none",
    from: 360,
  },
  "the refetch after a write whose answer was lost": {
    folder: "writes",
    text: "isSafe || this.#invalidate(url, effects)",
    instead: "false",
    failure: /observer .* misses its page's write/,
    theme: "lost answers",
    from: 74,
  },
  "the refetch after a write that got a 5xx": {
    folder: "http",
    text: 'if (status >= 500) return "unknown";',
    instead: "",
    failure: /misses its page's write/,
    theme: "lost answers",
    from: 62,
  },
  "the end of a guess whose refetch leads to a sign-in page": {
    folder: "cache",
    text: "const isFinal = ",
    instead: "const isFinal = !isUnreadable && ",
    failure: /past an unreadable refetch/,
    theme: "detours",
    from: 315,
  },
  "the doubt of a 304 from the end of a redirect": {
    folder: "http",
    text: 'return redirected ? "unknown" : "unchanged";',
    instead: 'return "unchanged";',
    failure: /the headers of another URL/,
    theme: "detours",
    from: 159,
  },
  "the keeping of JSON against a portal's page": {
    folder: "cache",
    text: "if (!keepsHeld(held, entry, outcome))",
    instead: 'if (outcome === "intercepted" || !keepsHeld(held, entry, outcome))',
    failure: /was given up for a page/,
    theme: "detours",
    from: 27,
  },
  "the emission of a 304 that changes a header": {
    folder: "cache",
    text: ": isSameResponse(left.entry, right.entry)",
    instead: ": left.entry.body === right.entry.body",
    failure: /observer .* has a stale header/,
    theme: "hydration",
    from: 257,
  },
  "the precedence of hydration over storage": {
    folder: "hydration",
    text: ' || slot.loader.state.phase === "restoring") slot.loader.cancel();',
    instead: ") slot.loader.cancel();",
    failure: /went back/,
    theme: "hydration",
    from: 293,
  },
  "the bar on storing what a former user's observers read": {
    folder: "cache",
    text: /!this\.#options\.session\.storable\.has\(read\.key\)|this\.#isForEndedSession(?= &&)/g,
    instead: "false",
    failure: /is stored under the name/,
    theme: "users",
    from: 16,
  },
  "the check of the entry that another tab has read": {
    folder: "live",
    text: /const isNewer = [^;]*;/,
    instead: "const isNewer = stored;",
    failure: STALE,
    theme: "tabs",
    from: 138,
  },
  "the tags of the recent window": {
    folder: "live",
    text: ", ...recent.tags]",
    instead: "]",
    failure: STALE,
    theme: "users",
    from: 364,
  },
  "the marking of a write's second word, which its receipt only moves": {
    folder: "cache",
    text: "return first.position;",
    instead: "return 0;",
    failure: / is stale: | came back|misses its page's write/,
    theme: "tabs",
    from: 450,
  },
  "the outbox's key": {
    folder: "outbox",
    text: '"idempotency-key"',
    instead: '"ignored"',
    failure: /was applied twice/,
    theme: "outbox",
    from: 1,
  },
  "the queue's place in IndexedDB": {
    folder: "client",
    text: "core.options.storage === undefined",
    instead: "false",
    failure: /was accepted, and is lost/,
    theme: "outbox",
    from: 166,
  },
  "the take-over of writes from the Cache API": {
    folder: "outbox",
    text: "for (const id of changed)",
    instead: "for (const id of [])",
    failure: /was accepted, and is lost/,
    theme: "outbox",
    from: 1,
  },
  "the rule on where a redirect may lead": {
    folder: "outbox",
    text: "isWriteAnswer || leadsToResult(from, target)",
    instead: "true",
    failure: /was not applied|was accepted, and is lost/,
    theme: "outbox",
    from: 57,
  },
  "the order within a lane": {
    folder: "outbox",
    text: "insertInOrder(lane, item);",
    instead: "lane.unshift(item);",
    failure: /out of order/,
    theme: "outbox",
    from: 1,
  },
  "the further try after a 409": {
    folder: "outbox",
    text: "status === 409 && options.isInDoubt",
    instead: "false",
    failure: /out of order/,
    theme: "outbox",
    from: 575,
  },
  "the outbox's lock": {
    folder: "outbox",
    text: "const name = lock();",
    instead: "const name = undefined;",
    failure: /sends while/,
    theme: "outbox",
    from: 310,
  },
  "holding back a response that overlaps a write": {
    folder: "writes",
    text: "!edits.some(isUncertain)",
    instead: "true",
    failure: /counts a click twice/,
    theme: "counters",
    from: 7,
  },
  "the finished writes that a held-back view still lacks": {
    folder: "writes",
    text: "...this.shown?.edits ?? [], ",
    instead: "",
    failure: /has lost a click/,
    theme: "counters",
    from: 7,
  },
  "the pause of writes for an overdue refetch": {
    folder: "writes",
    text: "pauses.length ?",
    instead: "false ?",
    failure: /counts a click twice/,
    theme: "counters",
    from: 7,
  },
  "the note that an outbox's write is being sent": {
    folder: "outbox",
    text: /item\.updates\?\.markSent\(\)/g,
    instead: "{}",
    failure: /counts a click twice/,
    theme: "counters",
    from: 7,
  },
  "the header that names the user": {
    folder: "cache",
    text: "headers.set(USER_FIELD, userField);",
    instead: "",
    failure: /was applied as/,
    theme: "cookies",
    from: 44,
  },
  "the empty header of a client that nobody is signed in to": {
    folder: "cache",
    text: "return user === undefined ||",
    instead: "return !user ||",
    failure: /shows null|is stored for $/,
    theme: "cookies",
    from: 332,
  },
  "the server's comparison of users": {
    folder: "responses",
    text: "(user) => user === expected",
    instead: "() => true",
    failure: / shows |is stored for|was applied as/,
    theme: "cookies",
    from: 32,
  },
  "a cache for each user": {
    folder: "session",
    text: "this.user === undefined ? this.name",
    instead: "true ? this.name",
    failure: /a (view|read) of .* shows/,
    theme: "cookies",
    from: 8,
  },
  "the emptying of memory for the next user": {
    folder: "client",
    text: "cache.reopen(reason, wasUnnamed);",
    instead: "",
    failure: / shows /,
    theme: "cookies",
    from: 8,
  },
  "a queue for each user": {
    folder: "outbox",
    text: "return user === undefined ? `outbox:",
    instead: "return true ? `outbox:",
    failure: /was applied as|the outbox shows/,
    theme: "cookies",
    from: 56,
  },
  "a shared stream for each user": {
    folder: "client",
    text: "${core.session.partition} ${url}",
    instead: "${core.name} ${url}",
    failure: /the stream shows/,
    theme: "cookies",
    from: 620,
  },
  "the news of a user to other tabs": {
    folder: "session",
    text: "this.#channel?.postMessage(naming);",
    instead: "",
    failure: /disagree|has not followed/,
    theme: "cookies",
    from: 8,
  },
  "the order of two tabs' users": {
    folder: "session",
    text: "!isLater(naming, this.#latest) ||",
    instead: "",
    failure: /disagree/,
    theme: "cookies",
    from: 44,
  },
  "the recall of the user by a page that wakes": {
    folder: "session",
    text: '"pageshow", "resume"]',
    instead: "]",
    failure: /disagree/,
    theme: "cookies",
    from: 428,
  },
};

/** Bundles the simulation with the changed source, and returns its `simulate`. */
async function bundle(t, { folder, text, instead }) {
  const directory = await mkdtemp(join(tmpdir(), "freshet-mutant-"));
  t.after(() => rm(directory, { recursive: true }));
  const outfile = join(directory, "schedule.mjs");
  let isChanged = false;
  const mutate = async ({ path }) => {
    const source = await readFile(path, "utf8");
    const contents = source.replace(text, instead);
    isChanged ||= contents !== source;
    return { contents, loader: "ts" };
  };
  const filter = new RegExp(`src.${folder}.\\w+\\.ts$`);
  await build({
    entryPoints: [fileURLToPath(new URL("./schedule.js", import.meta.url))],
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    plugins: [{ name: "mutate", setup: (build) => build.onLoad({ filter }, mutate) }],
  });
  assert.ok(isChanged, `Expected a file of src/${folder} with ${text}`);
  return (await import(pathToFileURL(outfile))).simulate;
}

for (const [safeguard, mutant] of Object.entries(MUTANTS)) {
  test(`the simulation fails without ${safeguard}`, async (t) => {
    const broken = await bundle(t, mutant);
    for (let seed = mutant.from; seed < mutant.from + SEEDS; seed++) {
      if (themeOf(seed).name !== mutant.theme) continue;
      const { failure = "" } = await broken(seed);
      if (!mutant.failure.test(failure)) continue;
      t.diagnostic(`Seed ${seed}: ${failure}`);
      return assert.equal((await simulate(seed)).failure, undefined);
    }
    assert.fail(`No schedule among ${SEEDS} seeds ended with ${mutant.failure}`);
  });
}
