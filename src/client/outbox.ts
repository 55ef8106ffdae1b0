import { withJsonBody } from "../http/json_body.ts";
import { copyArgs } from "../outbox/args.ts";
import { draft } from "../outbox/draft.ts";
import type { WriteView } from "../outbox/types.ts";
import { uuid } from "../outbox/uuid.ts";
import { assertAtLeast, assertOption } from "../runtime/options.ts";
import { type Client, coreOf } from "./client.ts";
import { defaultCore } from "./default_client.ts";
import { apiOf, createQueues, definitionsOf } from "./outbox_queues.ts";
import type { Outbox, OutboxOptions, QueuedWrite, WriteDefinitions } from "./outbox_types.ts";
import { senderOf } from "./sender.ts";
import { resolveTags } from "./tags.ts";
import { checkUpdates } from "./updates.ts";

const DAY_MS = 86_400_000;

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
  const core = client ? coreOf(client) : defaultCore();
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
  const isFirst = !core.attachments.has("outbox");
  const queues = core.attached("outbox", () => createQueues(core));
  const api = apiOf(core);
  if (!isFirst) {
    // The new definitions may fit writes that are stored already.
    queues.list.rebuildUpdates();
    queues.current.refresh();
  }

  return {
    async send(name, ...[args]) {
      const rule = `the name must be one of ${Object.keys(definitions).join(", ")}`;
      assertOption("queue a write", Object.hasOwn(definitions, name), rule, name);
      const id = uuid();
      const action = `queue the write "${name}"`;
      const given = definitions[name]!(args as never, { id });
      const hasUrl = typeof given?.url === "string" || given?.url instanceof URL;
      assertOption(action, hasUrl, "its definition must return an object with a url", given?.url);
      checkUpdates(core, action, given.optimistic ?? []);
      const invalidates = resolveTags(core, action, given.invalidates ?? []);
      const description = { ...withJsonBody(given), invalidates };
      const drafting = draft(senderOf(core), { id, name, args, maxAge, api }, description);
      return await queues.current.add({ id, name, args: copyArgs(args) }, drafting, maxWrites);
    },
    get writes() {
      return queues.writes.items as readonly QueuedWrite<Writes>[];
    },
    subscribe(listener) {
      const isFunction = typeof listener === "function";
      assertOption("subscribe to an outbox", isFunction, "listener must be a function", listener);
      return queues.writes.subscribe(listener as (writes: readonly WriteView[]) => void);
    },
    async retry(id) {
      assertOption("retry a write", typeof id === "string", "its id must be a string", id);
      await queues.current.retry(id);
    },
    async discard(id) {
      assertOption("discard a write", typeof id === "string", "its id must be a string", id);
      await queues.current.discard(id);
    },
  };
}
