// Imported before React, which keeps the timer functions that it finds as it loads.
import FakeTimers from "@sinonjs/fake-timers";

export const clock = FakeTimers.install({
  now: Date.UTC(2030, 0),
  toFake: ["Date", "performance", "setTimeout", "clearTimeout", "setInterval", "clearInterval"],
});
// `pass` lets React finish before any timer runs, so the page is then idle.
globalThis.requestIdleCallback = (task) => setTimeout(task, 1);

const { port1, port2 } = new MessageChannel();

/** Lets React, which works in messages, and the reading of bodies go on for some turns. */
export async function turns(count) {
  for (let turn = 0; turn < count; turn++) {
    await new Promise((resolve) => {
      port1.onmessage = resolve;
      port2.postMessage(null);
    });
  }
}

/** Moves the clock, and lets all else go on between any two timers. */
export async function pass(ms) {
  const end = clock.now + ms;
  let isOver = false;
  setTimeout(() => isOver = true, ms);
  while (!isOver) {
    await turns(6);
    clock.next();
  }
  clock.tick(end - clock.now);
}
