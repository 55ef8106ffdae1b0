import { later } from "../runtime/timers.ts";

/** How long to wait on a page that is never idle. */
const LIMIT = 1000;
const STEP = 100;
/** A timer that is later than this has waited for other work. */
const LAG = 20;

/** React renders in slices, and nothing tells when it has done. An idle page is the nearest sign. */
export function afterRendering(task: () => void): void {
  if ("requestIdleCallback" in globalThis) requestIdleCallback(task, { timeout: LIMIT });
  else afterPunctualTimer(task, LIMIT / STEP);
}

/** For Safari and emulated DOMs, which have no idle callback. */
function afterPunctualTimer(task: () => void, tries: number): void {
  const due = Date.now() + STEP;
  later(() => {
    if (tries > 1 && Date.now() - due > LAG) afterPunctualTimer(task, tries - 1);
    else task();
  }, STEP);
}
