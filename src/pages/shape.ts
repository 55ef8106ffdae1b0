import type { Views } from "../client/views.ts";
import { type Read, withKeyParts } from "../http/read.ts";
import type { PagesRequest } from "./request.ts";

/**
 * What a list was last made of. The cache cannot tell: it may not keep the pages at all, and no link
 * leads to a page that overlaps the one before it.
 */
export interface Shape {
  reads: Read[];
  length: number;
  /** Whether any pages of the list have ever overlapped. Links alone cannot restore such a list. */
  hasOverlap: boolean;
  hasStableCursors: boolean;
}

/** A shape in storage. A page's body is given by how it differs from the first page's. */
interface StoredShape {
  length: number;
  pages: { url: string; body?: Splice }[];
  hasStableCursors?: boolean;
}

/** How many characters to keep of the start and of the end of a text, and what goes between. */
type Splice = [start: number, end: number, middle: string];

const MAX_REMEMBERED_LISTS = 100;

/** By session, so that no user gets another's cursors. */
const remembered = /* @__PURE__ */ new WeakMap<AbortSignal, Map<string, Shape>>();

export function recallShape({ session }: Views, request: PagesRequest): Shape | undefined {
  return remembered.get(session.signal)?.get(noteOf(request).key);
}

/** Returns what is now remembered. `old` is what was before. */
export function rememberShape(
  views: Views,
  request: PagesRequest,
  next: Shape,
  old?: Shape,
): Shape {
  const shape = { ...next, hasOverlap: next.hasOverlap || !!old?.hasOverlap };
  // A shape that came from storage is not in memory yet.
  if (old && isSameShape(old, shape) && recallShape(views, request)) return old;
  const shapes = remembered.get(views.session.signal) ?? new Map<string, Shape>();
  const note = noteOf(request);
  remembered.set(views.session.signal, shapes);
  shapes.delete(note.key);
  shapes.set(note.key, shape);
  for (const oldest of [...shapes.keys()].slice(0, -MAX_REMEMBERED_LISTS)) shapes.delete(oldest);
  if (shape.hasOverlap || !shape.hasStableCursors) {
    views.saveNote(note, request.target, toStored(request, shape));
  }
  return shape;
}

function isSameShape(old: Shape, next: Shape): boolean {
  return old.length === next.length && old.hasOverlap === next.hasOverlap &&
    old.hasStableCursors === next.hasStableCursors && old.reads.length === next.reads.length &&
    old.reads.every(({ key }, index) => key === next.reads[index]?.key);
}

function toStored(request: PagesRequest, shape: Shape): StoredShape {
  // Storage holds no read's body, but a cursor comes from a response that it does hold.
  const first = textOf(request.target);
  const pages = shape.reads.map((read) => ({
    url: read.url,
    body: textOf(read) === first ? undefined : difference(first, textOf(read)),
  }));
  return { length: shape.length, pages, hasStableCursors: shape.hasStableCursors };
}

/** The shape that an earlier visit has stored. It never rejects. */
export async function loadShape(views: Views, request: PagesRequest): Promise<Shape | undefined> {
  try {
    const stored = await views.loadNote(noteOf(request)) as StoredShape | undefined;
    if (!stored) return;
    const first = textOf(request.target);
    const reads = stored.pages.map(({ url, body }) =>
      request.describe(new URL(url), body && applySplice(first, body))
    );
    const { length, hasStableCursors = true } = stored;
    return { reads, length, hasOverlap: true, hasStableCursors };
  } catch { /* The client is closed. */ }
}

function noteOf({ target, maxPages }: PagesRequest): Read {
  return withKeyParts(target, ["pages", maxPages]);
}

function textOf({ init }: Read): string {
  return typeof init?.body === "string" ? init.body : "";
}

function difference(from: string, to: string): Splice {
  const shortest = Math.min(from.length, to.length);
  let start = 0;
  let end = 0;
  while (start < shortest && from[start] === to[start]) start++;
  while (start + end < shortest && from.at(-1 - end) === to.at(-1 - end)) end++;
  return [start, end, to.slice(start, to.length - end)];
}

function applySplice(text: string, [start, end, middle]: Splice): string {
  return text.slice(0, start) + middle + text.slice(text.length - end);
}
