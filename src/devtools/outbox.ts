import type { Core } from "../client/core.ts";
import type { Item } from "../outbox/list.ts";
import type { UserQueues } from "../outbox/user_queues.ts";
import { log } from "../runtime/callbacks.ts";
import { button, element } from "./dom.ts";
import { contains, formatAge, formatError, formatUrl } from "./format.ts";
import { TableView } from "./table.ts";

/** The client's queue of writes, once the application has made an outbox. */
export function queueOf(core: Core): UserQueues | undefined {
  return core.attachments.get("outbox") as UserQueues | undefined;
}

// A write's arguments, headers and body are the user's data, and must never be shown.
export function outboxTable(core: Core): TableView<Item> {
  return new TableView({
    title: "Outbox",
    columns: ["Write", "Request", "State", "Age", "Last failure", "Actions"],
    describe({ record, view: { state, paused, error } }) {
      const tone = paused ? "paused" : state;
      return {
        tone,
        cells: [
          record.name,
          `${record.method} ${formatUrl(record.url, core.origin)}`,
          tone,
          formatAge(Date.now() - (record.expiresAt - record.maxAge)),
          error ? formatError(error) : "",
        ],
      };
    },
    action: ({ record: { id } }) =>
      element(
        "span",
        {},
        button("Retry", () => queueOf(core)?.current.retry(id).catch(log)),
        " ",
        button("Discard", () => queueOf(core)?.current.discard(id).catch(log)),
      ),
  });
}

/** The writes whose name or URL holds `filter`, oldest first. */
export function findWrites(core: Core, filter: string): Item[] {
  return (queueOf(core)?.list.items ?? []).filter(({ record }) =>
    contains(record.name, filter) || contains(formatUrl(record.url, core.origin), filter)
  );
}
