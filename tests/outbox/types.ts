// Checked by the compiler, and never run.
import { type Client, createOutbox, type Outbox } from "../../mod.ts";
import { useOutbox } from "../../react.ts";

export async function types(client: Client): Promise<unknown[]> {
  const outbox = createOutbox(client, {
    rename: (args: { issue: number; title: string }, { id }) => ({
      url: `/issues/${args.issue}`,
      body: id,
      optimistic: [{ request: "/issue", update: (issue: object) => ({ ...issue, ...args }) }],
    }),
    ping: () => ({ url: "/ping" }),
  });
  const { done } = await outbox.send("rename", { issue: 1, title: "A" });
  await outbox.send("ping");
  // @ts-expect-error: there is no such write.
  await outbox.send("remove");
  // @ts-expect-error: the arguments are missing.
  await outbox.send("rename");
  // @ts-expect-error: the title is missing.
  await outbox.send("rename", { issue: 1 });

  const titles: string[] = useOutbox(outbox).flatMap((write) =>
    write.name === "rename" ? write.args.title : []
  );
  // A component that only lists writes takes any outbox.
  const anyOutbox: Outbox = outbox;
  return [(await done).status, titles, anyOutbox];
}
