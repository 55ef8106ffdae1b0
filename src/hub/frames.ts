import { MAX_EVENT_LENGTH } from "../wire/events.ts";
import { badArgument } from "./options.ts";

/** One server-sent event. */
export interface SSEMessage {
  /** The event's name. A browser calls an event without one `message`. */
  event?: string;
  /** The event's text. Line breaks of every kind arrive as `\n`. */
  data?: string;
  /** What the reader sends as `Last-Event-ID` when it reconnects. */
  id?: string | number;
  /** How long the reader should wait before it reconnects, in milliseconds. */
  retry?: number;
  /** Text that readers ignore. */
  comment?: string;
}

/** The messages that a hub writes. */
export interface HubMessage {
  /** The event's name. */
  event: string;
  /** The event's text. */
  data: string;
  /** The reader's new cursor. Empty when it must forget the one that it has. */
  id?: string;
}

export const STREAM_HEADERS: Record<string, string> = {
  "content-type": "text/event-stream",
  // Compression middleware and nginx hold back small writes unless they are told not to.
  "cache-control": "no-cache, no-store, no-transform",
  "x-accel-buffering": "no",
};

/** A WebSocket's reader must hold a frame whole, and some refuse a large one. */
const MAX_FRAME_LENGTH = 65_536;

let encoder: TextEncoder | undefined;

/** Messages that go out in one write, encoded at most once however many streams take them. */
export class Packet {
  #bytes?: Uint8Array;
  #frames?: string[];

  constructor(readonly messages: HubMessage[]) {}

  get bytes(): Uint8Array {
    return this.#bytes ??= encode(this.messages);
  }

  get frames(): string[] {
    return this.#frames ??= toFrames(this.messages);
  }
}

export function encode(messages: SSEMessage[]): Uint8Array {
  encoder ??= new TextEncoder();
  return encoder.encode(messages.map(format).join(""));
}

/** The text of `messages` for a WebSocket, cut only between events. */
export function toFrames(messages: SSEMessage[]): string[] {
  const frames = [];
  let frame = "";
  for (const text of messages.map(format)) {
    if (frame && frame.length + text.length > MAX_FRAME_LENGTH) {
      frames.push(frame);
      frame = "";
    }
    frame += text;
  }
  return [...frames, frame];
}

function format({ event, data, id, retry, comment }: SSEMessage): string {
  return field("", comment) + field("event", event) + field("id", id) + field("retry", retry) +
    field("data", data) + "\n";
}

function field(name: string, value: string | number | undefined): string {
  if (value === undefined) return "";
  return `${name}: ${String(value).replace(/\r\n?|\n/g, `\n${name}: `)}\n`;
}

export function isEventName(name: unknown): name is string {
  return typeof name === "string" && !/^$|^\s|[\r\n]|\s$/.test(name);
}

/** Throws unless each field of `message` would reach a reader as that field and no other. */
export function checkMessage(action: string, message: SSEMessage): void {
  const refuse = (rule: string, value: unknown) => {
    throw badArgument(action, rule, value);
  };
  if (!message || typeof message !== "object") refuse("the message must be an object", message);
  const { event, data, id, retry } = message;
  if (event !== undefined && !isEventName(event)) {
    refuse("an event name must be one line of text with no space at either end", event);
  }
  if (data !== undefined && typeof data !== "string") refuse("data must be a string", data);
  if (id !== undefined && /[\r\n\0]/.test(String(id))) {
    refuse("an id must have no line break or NUL", id);
  }
  if (retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0)) {
    refuse("retry must be a whole number of milliseconds", retry);
  }
}

/** Writes `items` as JSON arrays, as few as will each fit in one event. Each ends with `last`. */
export function splitList(action: string, items: string[], last?: string): string[] {
  if (!items.length) return [];
  const data = JSON.stringify(last === undefined ? items : [...items, last]);
  if (data.length <= MAX_EVENT_LENGTH) return [data];
  if (items.length === 1) throw tooLong(action, data);
  const half = items.length >> 1;
  return [items.slice(0, half), items.slice(half)].flatMap((part) => splitList(action, part, last));
}

export function tooLong(action: string, data: string): RangeError {
  return new RangeError(
    `Cannot ${action}: an event holds at most ${MAX_EVENT_LENGTH} characters, received ${data.length}`,
  );
}
