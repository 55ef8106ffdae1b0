/*
 * A component that suspends before it mounts keeps no state, and an inline transform is a new
 * function on each try. If each try ran its own, none would ever find a result. So the first is run
 * on trial, and is lent only when the tries have shown that no function of its kind comes back:
 *
 *   try 1: f1 runs ──── try 2: f2 waits a turn ──── try 3: f3 borrows the result of f1
 *
 * A function that does come back has its own result, and neither lends nor borrows.
 */
import type { Decoding, RenderedDecoder } from "./decoding.ts";
import { addDecoding, findDecoding, sourceTextOf } from "./decodings.ts";
import type { SharedRead } from "./shared_read.ts";

interface Trial {
  lender: Decoding;
  /** The response that it was run for. */
  version: number;
  /** `"unclaimed"`: a later function has waited its turn, and neither has come back. */
  state: "open" | "unclaimed" | "mounted";
  /** The borrowers that have mounted. */
  borrowers: Decoding[];
}

const trialsOf = /* @__PURE__ */ new WeakMap<SharedRead, Map<string, Trial>>();
let hasWarned = false;

/** Gives a render that may suspend a decoding to find. Returns false if it must try again first. */
export function prepareDecoding(shared: SharedRead, decoder: RenderedDecoder): boolean {
  const trials = trialsOf.get(shared) ?? new Map<string, Trial>();
  trialsOf.set(shared, trials);
  const sourceText = sourceTextOf(decoder);
  const trial = trials.get(sourceText);

  const known = findDecoding(shared, decoder);
  if (known) {
    if (!known.isStable && trial?.state === "unclaimed") trial.state = "open";
    known.isStable = true;
    return true;
  }

  const decoding = addDecoding(shared, decoder);
  const { version } = shared;
  if (!trial || trial.state === "mounted" || trial.lender.isStable || trial.version !== version) {
    decoding.run();
    if (decoding.progress === "running") {
      trials.set(sourceText, { lender: decoding, version, state: "open", borrowers: [] });
    }
    return true;
  }
  if (trial.lender.result.status === "loading") return false;
  if (trial.state === "open") {
    // Not at once, or the next component of this same pass would count as a later try.
    queueMicrotask(() => trial.state = "unclaimed");
    shared.notify();
    return false;
  }
  decoding.borrow(trial.lender);
  decoding.onMount = () => noteBorrower(trial, decoding);
  return true;
}

/** One borrower is the component that began the trial. Of two, either may be another. */
function noteBorrower(trial: Trial, decoding: Decoding): void {
  trial.state = "mounted";
  const count = trial.borrowers.push(decoding);
  if (count === 2) trial.borrowers.forEach(verify);
  else if (count > 2) verify(decoding);
}

async function verify(decoding: Decoding): Promise<void> {
  const { version, read } = decoding.shared;
  const borrowed = dataOf(decoding);
  await decoding.redo();
  if (hasWarned || decoding.shared.version !== version || dataOf(decoding) === borrowed) return;
  hasWarned = true;
  console.warn(
    `Two inline transforms of ${read.url} look alike, and one showed the other's data. ` +
      "Give each a transformKey",
  );
}

function dataOf({ result }: Decoding): unknown {
  return result.status === "success" ? result.data : undefined;
}
