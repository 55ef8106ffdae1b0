import { pack, unpack } from "../storage/record.ts";
import { type Bytes, concat } from "../wire/bytes.ts";
import { decodeArgs, type EncodedArgs } from "./args.ts";
import type { Failure } from "./failure.ts";

// docs/outbox.md specifies this format. Users' unsent work is held in it, so a later version must
// go on reading it.
export const FORMAT = 1;

/** All of a write but its bytes. */
export interface WriteRecord {
  id: string;
  name: string;
  args: EncodedArgs;
  /** Writes are sent in the order of this number, and then of their ids. */
  position: number;
  /** The time of day after which it is refused, and the span that a retry allows it anew. */
  expiresAt: number;
  maxAge: number;
  /** The idempotency key to send, and after it a spare for each retry of a refusal. */
  keys: string[];
  url: string;
  method: string;
  headers: [string, string][];
  /** Other members of its `RequestInit`, such as `credentials`. */
  options: RequestInit;
  bodyType: "none" | "text" | "bytes";
  invalidates: string[];
  refusal?: Failure;
  /** Missing for the default lane. */
  lane?: string;
  /** The base URL of the client that accepted it. Records of release 2c87a84 have none. */
  api?: string;
  /** Whether its definition had a `classify`. */
  hasClassify?: boolean;
  /** Set before its first try, which is when its `maxAge` begins to run. */
  isTried?: boolean;
  /** On a write from before users were named: the user who has taken it over. */
  user?: string;
  /** On a copy: the generation of the older queue that holds the original. */
  source?: string;
}

export interface StoredWrite {
  record: WriteRecord;
  /** The binary values among its arguments. */
  attachments: Bytes[];
  body: Bytes;
}

/** What is stored beside a record's own fields: the format, and the length of each attachment. */
interface Layout {
  format: number;
  attachments: number[];
}

/** A number that grows with each change of a stored write: a refusal, or a retry. */
export function revisionOf({ position, refusal }: WriteRecord): number {
  return position * 2 + (refusal ? 1 : 0);
}

/** The position of the write that has this `revision`. */
export function positionAt(revision: number): number {
  return Math.floor(revision / 2);
}

/** The default lane is the empty name. */
export function laneOf(record: WriteRecord): string {
  return record.lane ?? "";
}

export function compareOrder(left: WriteRecord, right: WriteRecord): number {
  return left.position - right.position || (left.id < right.id ? -1 : 1);
}

export function packWrite({ record, attachments, body }: StoredWrite): Response {
  const sizes = attachments.map((attachment) => attachment.length);
  return pack({ format: FORMAT, ...record, attachments: sizes }, concat([...attachments, body]));
}

/** Gives `undefined` for a record that is damaged, of another format, or not that of write `id`. */
export async function unpackWrite(
  response: Response,
  id: string,
): Promise<StoredWrite | undefined> {
  try {
    const unpacked = await unpack<WriteRecord & Layout>(response);
    if (!unpacked) return undefined;
    const { format, attachments: sizes, ...record } = unpacked.fields;
    if (format !== FORMAT || record.id !== id) return undefined;
    let offset = 0;
    const attachments = sizes.map((size) => unpacked.body.subarray(offset, offset += size));
    const write = { record, attachments, body: unpacked.body.subarray(offset) };
    return isReadable(write) ? write : undefined;
  } catch {
    return undefined;
  }
}

/** Whether what storage gave has all that it takes to list a write and to send it. */
export function isReadable({ record, attachments, body }: StoredWrite): boolean {
  try {
    const { name, url, method, position, expiresAt, maxAge, keys, headers, invalidates } = record;
    decodeArgs(record.args, attachments);
    return [name, url, method, keys[0], ...invalidates].every((text) => typeof text === "string") &&
      [position, expiresAt, maxAge, body.length].every(Number.isFinite) && Array.isArray(headers);
  } catch {
    return false;
  }
}
