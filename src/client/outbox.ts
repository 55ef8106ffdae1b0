import { copyArgs } from "../outbox/args.ts";
import { draft } from "../outbox/draft.ts";
import { Queue } from "../outbox/queue.ts";
import type { WriteView } from "../outbox/types.ts";
import { uuid } from "../outbox/uuid.ts";
import { log } from "../runtime/callbacks.ts";
import { assertAtLeast, assertOption } from "../runtime/options.ts";
import { within } from "../runtime/timers.ts";
import type { Update } from "../writes/edit.ts";
import type { PendingUpdates } from "../writes/writer.ts";
import { type Client, coreOf } from "./client.ts";
import type { Core } from "./core.ts";
import { defaultClient } from "./default_client.ts";
import type {
  Outbox,
  OutboxOptions,
  QueuedWrite,
  WriteDefinition,
  WriteDefinitions,
} from "./outbox_types.ts";
import { senderOf } from "./sender.ts";
import { checkUpdates, optimisticUpdatesOf, showUpdates } from "./updates.ts";

const DAY_MS = 86_400_000;
/** How long a stored read waits for the queue to load, so that it shows with the pending updates. */
const LOAD_TIMEOUT_MS = 300;

/**
 * Creates a queue of writes that survive being offline, a reload and a lost answer, for `client` or
 * for the default client. It starts to send what earlier pages have left. The outboxes of one
 * client share one queue.
 *
 * ```ts
 * import { createClient, createOutbox } from "@freshet/freshet";
 *
 * export async function comment(baseUrl: string): Promise<Response> {
 *   const outbox = createOutbox(createClient({ baseUrl }), {
 *     comment: (text: string) => ({ url: "/comments", body: text, invalidates: ["comments"] }),
 *   });
 *   const { done } = await outbox.send("comment", "Seen on the train too");
 *   return await done;
 * }
 * ```
 */
export function createOutbox<Writes extends WriteDefinitions>(
  client: Client | undefined,
  definitions: Writes,
  options: OutboxOptions = {},
): Outbox<Writes> {
  const action = "create an outbox";
  const core = coreOf(client ?? defaultClient());
  const { maxAge = DAY_MS, maxWrites = 10_000 } = options;
  assertAtLeast(action, 1, { maxAge, maxWrites });
  const isObject = typeof definitions === "object" && definitions !== null;
  assertOption(action, isObject, "the writes must be an object of functions", definitions);
  for (const [name, definition] of Object.entries(definitions)) {
    const isFunction = typeof definition === "function";
    assertOption(action, isFunction, `${name} must be a function`, definition);
  }
  core.lifetime.throwIfAborted();
  for (const [name, define] of Object.entries(definitions)) definitionsOf(core).set(name, define);
  const queue = core.attached("outbox", () => createQueue(core));
  queue.list.rebuildUpdates();

  return {
    async send(name, ...[args]) {
      const rule = `the name must be one of ${Object.keys(definitions).join(", ")}`;
      assertOption("queue a write", Object.hasOwn(definitions, name), rule, name);
      const id = uuid();
      const description = definitions[name]!(args as never, { id });
      // Updates show only once the write is stored, which is too late to reject it.
      checkUpdates(core, `queue the write "${name}"`, description?.optimistic ?? []);
      const drafting = draft(senderOf(core), { id, name, args, maxAge }, description);
      return await queue.add(drafting, maxWrites);
    },
    get writes() {
      return queue.list.feed.items as readonly QueuedWrite<Writes>[];
    },
    subscribe(listener) {
      const isFunction = typeof listener === "function";
      assertOption("subscribe to an outbox", isFunction, "listener must be a function", listener);
      return queue.list.feed.subscribe(listener as (writes: readonly WriteView[]) => void);
    },
    async retry(id) {
      assertOption("retry a write", typeof id === "string", "its id must be a string", id);
      await queue.retry(id);
    },
    async discard(id) {
      assertOption("discard a write", typeof id === "string", "its id must be a string", id);
      await queue.discard(id);
    },
  };
}

/** The definitions of all the client's outboxes. */
function definitionsOf(core: Core): Map<string, WriteDefinition> {
  return core.attached("outbox definitions", () => new Map());
}

function showUpdatesOf(core: Core, { id, name, args }: WriteView): PendingUpdates | undefined {
  const define = definitionsOf(core).get(name);
  const makeUpdates = () => define?.(copyArgs(args) as never, { id }).optimistic ?? [];
  try {
    const updates = makeUpdates().map((optimistic, index) => {
      // An update may put its arguments into the data, where a later update could change them.
      const update: Update = (data, read) => makeUpdates()[index]?.update(data as never, read);
      update.isRemade = true;
      return { ...optimistic, update };
    });
    return updates.length ? showUpdates(core, "send", updates) : undefined;
  } catch (error) {
    // A newer definition may not fit older arguments. The stored request is sent all the same.
    log(error);
    return undefined;
  }
}

function createQueue(core: Core): Queue {
  const optimisticUpdates = optimisticUpdatesOf(core);
  const queue = new Queue({
    name: `outbox:${core.name}`,
    storage: core.options.storage === false ? false : core.storage,
    tabs: core.tabs,
    writer: senderOf(core),
    display: {
      show: (write) => showUpdatesOf(core, write),
      batch: (task) => optimisticUpdates.batch(task),
    },
    timeout: core.options.timeout,
    report: (error) => core.monitor.failed(error),
  });
  if (queue.opened) {
    optimisticUpdates.loading = within(LOAD_TIMEOUT_MS, queue.opened).then(() =>
      optimisticUpdates.loading = undefined
    );
  }
  core.session.onEnd(({ time }) => queue.clear(time));
  core.reconnected.add(() => queue.reconnected());
  core.lifetime.addEventListener("abort", () => queue.close(core.lifetime.reason));
  return queue;
}
