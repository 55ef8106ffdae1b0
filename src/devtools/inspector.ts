import type { Core } from "../client/core.ts";
import { log } from "../runtime/callbacks.ts";
import type { Stats } from "../cache/events.ts";
import { pathOf } from "../http/url.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Slot } from "../cache/slot.ts";
import { type Client, coreOf } from "../client/client.ts";
import { defaultClient } from "../client/default_client.ts";
import { button, element, setText } from "./dom.ts";
import { entryTable, findEntries } from "./entries.ts";
import { formatBytes } from "./format.ts";
import { findWrites, outboxTable, queueOf } from "./outbox.ts";
import { STYLES } from "./styles.ts";
import { Timeline } from "./timeline.ts";

/** Options for {@linkcode mountInspector}. */
export interface InspectorOptions {
  /** Starts with the panel open. Default: `false`, which shows only the button that opens it. */
  open?: boolean;
  /** The element that it is added to. Default: the document's body. */
  container?: Element;
}

/** The least time between repaints, and the most while open, since ages change with no event. */
const MIN_REPAINT_MS = 100;
const MAX_REPAINT_MS = 1000;

/**
 * Adds an inspector for `client`, or for the default client, to the page. Returns a function that
 * removes it.
 *
 * ```ts
 * import { createClient } from "@freshet/freshet";
 * import { mountInspector } from "@freshet/freshet/devtools";
 *
 * const client = createClient();
 * addEventListener("DOMContentLoaded", () => mountInspector(client, { open: true }));
 * ```
 */
export function mountInspector(client?: Client, options: InspectorOptions = {}): () => void {
  if (!globalThis.document) {
    throw new TypeError("Cannot mount the inspector: it needs a document, and there is none here");
  }
  let open = options.open ?? false;
  const { container = document.body ?? document.documentElement } = options;
  if (typeof container?.append !== "function") {
    throw new TypeError(
      `Cannot mount the inspector: container must be an element, received ${container}`,
    );
  }
  client ??= defaultClient();
  const core = coreOf(client);
  const alarm = new Alarm();
  let isDue = false;
  let unfollowQueue: (() => void) | undefined;

  const invalidate = (slots: Slot[]) =>
    client.invalidate([...new Set(slots.map(({ read }) => pathOf(read.url)))]).catch(log);
  const entries = entryTable(core, invalidate);
  const outbox = outboxTable(core);
  const timeline = new Timeline(core);
  const state = element("span", { class: "state" });
  const totals = element("span", { class: "totals" });
  const label = "Filter by URL or tag";
  const search = element("input", { type: "search", placeholder: label, "aria-label": label });
  const filter = () => search.value.trim().toLowerCase();
  const invalidateAll = button(
    "",
    () => filter() ? invalidate(findEntries(core, filter())) : client.invalidate(["*"]).catch(log),
  );
  // clear() is for signing out and refetches nothing, so an invalidation follows it.
  const clear = button(
    "",
    () => client.clear().then(() => client.invalidate(["*"])).catch(log),
  );
  const launcher = button("Inspector", () => toggle(true));
  const panel = element(
    "div",
    { class: "panel" },
    element(
      "div",
      { class: "bar" },
      element("strong", {}, "Freshet"),
      state,
      totals,
      search,
      invalidateAll,
      clear,
      button("Close", () => toggle(false)),
    ),
    element("div", { class: "tables" }, outbox.node, entries.node, timeline.table.node),
  );
  const root = element("aside", { "aria-label": "Freshet inspector" }, launcher, panel);

  function paint(): void {
    isDue = false;
    const connection = root.dataset.state = connectionOf(core);
    launcher.hidden = open;
    panel.hidden = !open;
    if (!open) return alarm.clear();
    setText(state, connection === "none" ? "No connection" : `Connection ${connection}`);
    setText(totals, summary(core.monitor.stats));
    setText(invalidateAll, filter() ? "Invalidate matches" : "Invalidate all");
    entries.show(findEntries(core, filter()), filter());
    timeline.table.show(timeline.find(filter()), filter());
    paintOutbox();
    if (!isDue) alarm.set(paint, MAX_REPAINT_MS);
  }

  function paintOutbox(): void {
    // The application may make its outbox at any time.
    const queue = queueOf(core);
    unfollowQueue ??= queue?.writes.subscribe(paintSoon);
    const isEmpty = !queue?.list.size;
    outbox.node.hidden = isEmpty;
    outbox.show(findWrites(core, filter()), filter());
    setText(clear, isEmpty ? "Clear cache" : "Clear cache and outbox");
  }

  function paintSoon(): void {
    if (isDue) return;
    isDue = true;
    alarm.set(paint, MIN_REPAINT_MS);
  }

  function toggle(next: boolean): void {
    open = next;
    paint();
    (open ? search : launcher).focus();
  }

  search.oninput = paint;
  root.onkeydown = (event) => {
    // The page would take what is typed here for its own shortcuts, since it cannot see the field.
    event.stopPropagation();
    if (event.key === "Escape") toggle(false);
  };
  const stop = client.onEvent((event) => {
    timeline.record(event);
    if (open || event.type === "connection") paintSoon();
  });

  const host = document.createElement("freshet-inspector");
  const shadow = host.attachShadow({ mode: "open" });
  addStyles(shadow);
  shadow.append(root);
  paint();
  container.append(host);

  return () => {
    stop();
    unfollowQueue?.();
    alarm.clear();
    host.remove();
  };
}

function addStyles(shadow: ShadowRoot): void {
  // jsdom and Safari before 16.4 cannot adopt a sheet.
  if (!shadow.adoptedStyleSheets) return shadow.append(element("style", {}, STYLES));
  // Unlike a style element, this is allowed under any Content Security Policy.
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(STYLES);
  shadow.adoptedStyleSheets = [sheet];
}

/** With several connections, the state of the worst. */
function connectionOf({ streams }: Core): string {
  if (!streams.size) return "none";
  return [...streams].every(({ state }) => state === "open") ? "open" : "connecting";
}

function summary(stats: Stats): string {
  const { hits, misses, requests, notModified, bytes, bytesSaved, errors } = stats;
  const reads = hits + misses;
  return [
    reads ? `Hit rate ${Math.round(100 * hits / reads)}% (${hits} of ${reads})` : "No reads yet",
    `Requests ${requests}`,
    `Unchanged ${notModified}`,
    `Errors ${errors}`,
    formatBytes(bytes),
    ...bytesSaved ? [`Deltas saved ${formatBytes(bytesSaved)}`] : [],
  ].join(" · ");
}
