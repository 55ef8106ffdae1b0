/** @jsxImportSource preact */
import { useOutbox } from "@freshet/freshet/preact";
import { useProblem } from "./problem.tsx";
import { outbox } from "./writes.ts";

type Write = typeof outbox.writes[number];

export function WaitingCount() {
  const count = useOutbox(outbox).filter(({ state }) => state !== "refused").length;
  return (
    <p class="waiting" role="status">
      {count > 0 && `${count} ${count > 1 ? "changes" : "change"} waiting`}
    </p>
  );
}

export function RefusedWrites() {
  const refused = useOutbox(outbox).filter(({ state }) => state === "refused");
  if (!refused.length) return null;
  return (
    <section class="refused" aria-label="Refused changes">
      {refused.map((write) => <Refused key={write.id} write={write} />)}
    </section>
  );
}

function Refused({ write }: { write: Write }) {
  const problem = useProblem(write.error);
  return (
    <div role="group" aria-labelledby={write.id}>
      <div>
        <p class="prose" id={write.id}>{describe(write)}</p>
        <p role="alert">{problem && `Your change was taken back. ${problem.message}`}</p>
      </div>
      <button type="button" onClick={() => outbox.retry(write.id)}>Retry</button>
      <button type="button" onClick={() => outbox.discard(write.id)}>Discard</button>
    </div>
  );
}

/** Includes all that the user typed, so that they can copy it before they discard it. */
function describe({ name, args }: Write): string {
  switch (name) {
    case "create":
      return `New issue: ${args.draft.title}\n${args.draft.description}`;
    case "comment":
      return `Comment on #${args.id}: ${args.text}`;
    case "status":
      return `Mark #${args.id} as ${args.status}`;
    case "label":
      return `${args.isSet ? "Add" : "Remove"} the label ${args.label} on #${args.id}`;
  }
}
