import type { Delivery } from "../cache/reader.ts";
import { type Entry, headerOf, isSameResponse, toResponse } from "../http/entry.ts";
import { RequestError } from "../http/errors.ts";
import type { Read } from "../http/read.ts";
import { decode, type Outcome } from "../query/decode.ts";
import { isSameList, type Rows } from "./items.ts";
import { nextLink } from "./link.ts";
import type { NextPage, PagesRequest } from "./request.ts";
import { reuse } from "../query/reuse.ts";

/** A response with and without its optimistic updates. */
export type PageResponse = Pick<Delivery, "entry" | "base">;

/** What one response says of its page. */
export interface PageContent extends Rows, PageResponse {
  read: Read;
  data: unknown;
  /** The keys of its rows without optimistic updates. */
  baseKeys: readonly unknown[];
  next?: Read;
  /** Why its link is not followed. */
  linkError?: Error;
}

export type PageOutcome = { content: PageContent } | { error: unknown };

let hasWarnedOfKeys = false;

/** Like `decode`, it never throws and is asynchronous only if it must. It reuses what it can of `old`. */
export function readPage(
  request: PagesRequest,
  read: Read,
  { entry, base }: PageResponse,
  old?: PageContent,
): PageOutcome | Promise<PageOutcome> {
  if (old && isSameResponse(old.entry, entry)) return { content: old };

  function finish([shown, confirmed = shown]: [Outcome, Outcome?]): PageOutcome {
    if ("error" in shown) return shown;
    if ("error" in confirmed) return confirmed;
    try {
      const data = reuse(old?.data, shown.value);
      const rows = rowsOf(request, read, data, old);
      const link = linkOf(request, read, base, confirmed.value);
      const baseKeys = entry === base ? rows.keys : rowsOf(request, read, confirmed.value).keys;
      return { content: { read, entry, base, data, baseKeys, ...rows, ...link } };
    } catch (error) {
      return { error };
    }
  }

  const shown = decode(entry, read, request);
  // A cursor is often the last row's id, and the server would not know an optimistic row's.
  const confirmed = entry === base ? undefined : decode(base, read, request);
  if (shown instanceof Promise || confirmed instanceof Promise) {
    return Promise.all([shown, confirmed]).then(finish);
  }
  return finish([shown, confirmed]);
}

export function rowsOf(request: PagesRequest, read: Read, data: unknown, old?: Rows): Rows {
  const { items } = request;
  const rows = items ? items(data as never) : data;
  if (!Array.isArray(rows)) {
    const advice = items ? "items must return one" : "pass items to pick it from the body";
    throw new RequestError(read.method, read.url, `a page needs an array of rows, so ${advice}`);
  }
  const keys = rows.map((row) => keyOfRow(request, row));
  // Without keys there is no telling that the rows are the same ones.
  const hasSameRows = old && !keys.includes(undefined) && isSameList(keys, old.keys);
  return { rows, keys: hasSameRows ? old.keys : keys };
}

function keyOfRow({ keyOf, target }: PagesRequest, row: { id?: unknown } | undefined): unknown {
  const key = (keyOf ? keyOf(row as never) : row?.id) ?? undefined;
  if (typeof key === "object") return JSON.stringify(key);
  if (typeof key !== "number" || Math.abs(key) <= Number.MAX_SAFE_INTEGER) return key;
  // Neighbouring ids are parsed as one number, so the row would be taken for a repeat.
  if (!hasWarnedOfKeys) {
    console.warn(
      `A row of ${target.url} has the key ${key}, which is inexact: send ids as strings`,
    );
  }
  hasWarnedOfKeys = true;
}

function linkOf(
  request: PagesRequest,
  read: Read,
  entry: Entry,
  data: unknown,
): Pick<PageContent, "next" | "linkError"> {
  const refusal = (reason: string) => new RequestError(read.method, read.url, reason);
  const next = request.next
    ? request.next(data as never, toResponse(entry))
    : nextLink(headerOf(entry, "link") ?? "");
  if (!next) return {};
  if (!isNextPage(next)) {
    throw refusal(`next must return a URL, { url, body } or nothing, received ${describe(next)}`);
  }
  const { url: address, body } = typeof next === "string" || "href" in next
    ? { url: next, body: undefined }
    : next;
  const url = address ? request.follow(address, entry.head.url || read.url) : new URL(read.url);
  // The read's headers may hold a token, which is not for wherever a response points.
  if (url.origin !== new URL(request.target.url).origin) {
    return { linkError: refusal(`its next page is at another origin, ${url.origin}`) };
  }
  return { next: request.describe(url, body ?? read.init?.body) };
}

function isNextPage(next: unknown): next is NextPage {
  if (typeof next !== "object" || next === null) return typeof next === "string";
  return "href" in next || "url" in next || "body" in next;
}

function describe(value: unknown): string {
  return (typeof value === "object" ? JSON.stringify(value) : String(value)).slice(0, 100);
}
