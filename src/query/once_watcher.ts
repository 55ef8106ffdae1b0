import type { Delivery } from "../cache/reader.ts";
import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import type { Watcher } from "./followed_read.ts";

type Answer = Entry | Promise<Entry>;

/**
 * A watcher that gives each read one answer and then follows nothing. `readAgain` replaces an answer
 * that turns out to be of no use.
 */
export function onceWatcher(
  readOnce: (read: Read) => Answer,
  report: Watcher["report"],
  readAgain?: (read: Read, unusable: Entry) => Promise<Entry> | undefined,
): Watcher {
  const answers = new Map<string, Answer>();
  function answerOf(read: Read): Answer {
    const answer = answers.get(read.key) ?? readOnce(read);
    answers.set(read.key, answer);
    return answer;
  }

  return {
    answersOnce: true,
    report,
    current(read) {
      const answer = answerOf(read);
      if (!(answer instanceof Promise)) return toDelivery(answer);
      // A failure is for `watch` to pass on.
      answer.then((entry) => answers.set(read.key, entry), () => {});
    },
    watch(read, viewer) {
      const deliver = (answer: Promise<Entry>) =>
        answer.then((entry) => {
          answers.set(read.key, entry);
          viewer.next(toDelivery(entry));
        }, viewer.failed);
      function retry(): Promise<void> | undefined {
        const again = readAgain?.(read, answers.get(read.key) as Entry);
        return again && deliver(again);
      }
      const answer = answerOf(read);
      if (answer instanceof Promise) deliver(answer);
      return {
        revalidate() {},
        refetch: async () => await retry(),
        reject: () => !!retry(),
        stop() {},
      };
    },
  };
}

function toDelivery(entry: Entry): Delivery {
  return { entry, base: entry, source: "memory", stale: false, isOwnDelete: false };
}
