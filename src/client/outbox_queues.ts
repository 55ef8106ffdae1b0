import { isUnder } from "../http/url.ts";
import { copyArgs } from "../outbox/args.ts";
import { deleteQueue } from "../outbox/deletion.ts";
import { memoryCaches } from "../outbox/memory_cache.ts";
import type { WriteRecord } from "../outbox/record.ts";
import type { NamedWrite } from "../outbox/types.ts";
import { UserQueues } from "../outbox/user_queues.ts";
import { log } from "../runtime/callbacks.ts";
import { within } from "../runtime/timers.ts";
import type { Update } from "../writes/edit.ts";
import type { PendingUpdates } from "../writes/writer.ts";
import type { Core } from "./core.ts";
import { deletionOf, queueStorageOf } from "./outbox_storage.ts";
import type { WriteDefinition, WriteRequest } from "./outbox_types.ts";
import { senderOf } from "./sender.ts";
import { optimisticUpdatesOf, showUpdates } from "./updates.ts";

/** How long a stored read waits for the queue to load, so that it shows with the pending updates. */
const LOAD_TIMEOUT_MS = 300;

/** The definitions of all the client's outboxes. */
export function definitionsOf(core: Core): Map<string, WriteDefinition> {
  return core.attached("outbox definitions", () => new Map());
}

/** Tells apart the clients of one name. */
export function apiOf(core: Core): string {
  const { baseUrl, prefix } = core.options;
  return baseUrl || prefix ? core.resolve("").href : `${core.origin ?? ""}/`;
}

/** Makes the client's queues, and has them follow its user, its network and its lifetime. */
export function createQueues(core: Core): UserQueues {
  const { name, session, options, monitor } = core;
  const optimisticUpdates = optimisticUpdatesOf(core);
  const memory = options.storage === false ? memoryCaches() : undefined;
  const storage = memory ? { caches: memory, indexedDB: undefined } : queueStorageOf(core);
  const api = apiOf(core);
  // Not the user who is being read from storage, if there is one: their queue takes this one over.
  const ready = session.ready?.then(() => switchUser());
  const queues = new UserQueues(
    {
      client: name,
      storage,
      isShared: !memory,
      tabs: core.tabs,
      api,
      firstUser: () => session.first,
      owns: (record, args) => record.api === api || couldHaveQueued(core, record, args),
      writer: senderOf(core),
      display: {
        show: (write) => showUpdatesOf(core, write),
        batch: (task) => optimisticUpdates.batch(task),
      },
      classifierOf(write) {
        const description = tryToDescribe(core, write);
        return description ? description.classify : "missing";
      },
      watchSuccesses: (listener) =>
        monitor.listen((event) => {
          if (event.type !== "response") return;
          const isSuccess = event.status < 400 && isUnder(core.origin, event.url);
          if (isSuccess) listener(event.method, performance.now() - event.duration);
        }),
      timeout: options.timeout,
      canRenew: !!options.renew,
      report: monitor.failed,
      onRefused: monitor.tellUser,
    },
    session.user,
    (ready ?? deletionOf(core)) && Promise.allSettled([ready, deletionOf(core)]),
  );

  function switchUser(): void {
    queues.switchTo(session.user);
    holdReadsUntilLoaded();
  }

  function holdReadsUntilLoaded(): void {
    const { opened } = queues.current;
    if (memory || !opened) return;
    const loading = optimisticUpdates.loading = within(LOAD_TIMEOUT_MS, opened).then(() => {
      if (optimisticUpdates.loading === loading) optimisticUpdates.loading = undefined;
    });
  }

  holdReadsUntilLoaded();
  session.onEnd(({ cause, time }) => {
    if (cause === "switch") return switchUser();
    const deletion = memory ? deleteQueue(storage, name, session.user) : deletionOf(core);
    return queues.current.clear(time, deletion);
  });
  core.reconnected.add(() => queues.current.reconnected());
  core.lifetime.addEventListener("abort", () => queues.close(core.lifetime.reason));
  return queues;
}

/** For a write that was accepted under another base URL, or by release 2c87a84, which stored none. */
function couldHaveQueued(core: Core, record: WriteRecord, args: () => unknown): boolean {
  const { id, name, url, api } = record;
  if (!api && (!core.options.baseUrl || isUnder(core.origin, url))) return true;
  try {
    return core.resolve(describe(core, { id, name, args: args() })!.url).href === url;
  } catch {
    return false;
  }
}

function describe(core: Core, { id, name, args }: NamedWrite): WriteRequest | undefined {
  return definitionsOf(core).get(name)?.(copyArgs(args) as never, { id });
}

function tryToDescribe(core: Core, write: NamedWrite): WriteRequest | undefined {
  try {
    return describe(core, write);
  } catch {
    // `showUpdatesOf` has logged it.
    return undefined;
  }
}

function showUpdatesOf(core: Core, write: NamedWrite): PendingUpdates | undefined {
  const makeUpdates = () => describe(core, write)?.optimistic ?? [];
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
