import type { Core } from "../client/core.ts";
import type { RequestError } from "../http/errors.ts";
import type { ClientEvent, InvalidationSource, RequestReason } from "../cache/events.ts";
import { pathOf } from "../http/url.ts";
import { matches } from "../wire/pattern.ts";
import { contains, formatError, formatTags, formatUrl } from "./format.ts";
import { TableView } from "./table.ts";

/** One line of the timeline. */
export interface TimelineLine {
  /** `performance.now()` at the event, and the time of day. */
  at: number;
  date: Date;
  kind: string;
  /** A URL, or tags. */
  subjects: string[];
  why: string;
  outcome?: string;
  failed?: boolean;
  /** Set on a refetch until the invalidation behind it has been looked for. */
  refetches?: string;
}

const MAX_LINES = 500;

const REASONS: Record<RequestReason, string> = {
  miss: "not in the cache",
  stale: "the held copy is stale",
  invalidated: "it was invalidated",
  retry: "the last try failed",
  preload: "preload",
  focus: "the page regained focus",
  online: "back online",
  interval: "refresh interval",
  write: "a write",
};

const SOURCES: Record<InvalidationSource, string> = {
  local: "by this page",
  write: "by a write",
  stream: "by the server",
  gap: "after a gap in the stream",
  tab: "by another tab",
};

/** The latest requests, invalidations, failures and changes of connection. */
export class Timeline {
  readonly table: TableView<TimelineLine> = new TableView({
    title: "Timeline",
    columns: ["Time", "Event", "Subject", "Why", "Result"],
    describe: (line, filter) => {
      this.#explain(line);
      const { date, kind, subjects, why, outcome = "", failed } = line;
      return {
        tone: failed ? "error" : kind,
        cells: [date.toTimeString().slice(0, 8), kind, formatTags(subjects, filter), why, outcome],
      };
    },
  });
  readonly #core: Core;
  /** Newest first. */
  readonly #lines: TimelineLine[] = [];

  constructor(core: Core) {
    this.#core = core;
  }

  record(event: ClientEvent): void {
    const short = (url: string) => formatUrl(url, this.#core.origin);
    switch (event.type) {
      case "request": {
        const refetches = event.reason === "invalidated" ? event.url : undefined;
        return this.#add(event.method, [short(event.url)], REASONS[event.reason], { refetches });
      }
      case "response":
        return this.#answer(short(event.url), event);
      case "invalidate":
        return this.#add("invalidate", event.tags, SOURCES[event.source]);
      case "connection":
        return this.#add("connection", [short(event.url)], "", { outcome: event.state });
      case "error": {
        const { url } = Object(event.error) as Partial<RequestError>;
        const outcome = formatError(event.error);
        return this.#add("error", url ? [short(url)] : [], "", { outcome, failed: true });
      }
      case "clear":
      case "user":
        // The URLs of a user who has signed out go with their entries.
        this.#lines.length = 0;
        return this.#add(event.type, [], "");
    }
  }

  find(filter: string): TimelineLine[] {
    return this.#lines.filter(({ kind, subjects }) =>
      contains(kind, filter) || subjects.some((subject) => contains(subject, filter))
    );
  }

  #add(kind: string, subjects: string[], why: string, rest?: Partial<TimelineLine>): void {
    const line = { at: performance.now(), date: new Date(), kind, subjects, why, ...rest };
    if (this.#lines.unshift(line) > MAX_LINES) this.#lines.pop();
  }

  /** Of several open requests to one URL, the answered one began nearest to `duration` ago. */
  #answer(url: string, { method, status, duration }: ClientEvent & { type: "response" }): void {
    const began = performance.now() - duration;
    const [request] = this.#lines
      .filter(({ kind, subjects, outcome }) => !outcome && kind === method && subjects[0] === url)
      .sort((a, b) => Math.abs(a.at - began) - Math.abs(b.at - began));
    if (!request) return;
    request.outcome = `${status} in ${Math.round(duration)} ms`;
    request.failed = status >= 400;
  }

  /** Names the tag behind a refetch. This searches, so it waits until the line is drawn. */
  #explain(line: TimelineLine): void {
    const url = line.refetches;
    if (!url) return;
    line.refetches = undefined;
    const tags = [pathOf(url)];
    for (const slot of this.#core.cache.memory.slots.values()) {
      if (slot.read.url === url) tags.push(...slot.tags);
    }
    for (const { kind, subjects, why } of this.#lines.slice(this.#lines.indexOf(line))) {
      const cause = kind === "invalidate" &&
        subjects.find((pattern) =>
          pattern.includes("*") ? tags.some((tag) => matches(pattern, tag)) : tags.includes(pattern)
        );
      if (cause) return void (line.why = `${cause} invalidated ${why}`);
    }
  }
}
