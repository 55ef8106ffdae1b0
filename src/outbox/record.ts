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
    if (format !== FORMAT || record.id !== id || !isWhole(record)) return undefined;
    let offset = 0;
    const attachments = sizes.map((size) => unpacked.body.subarray(offset, offset += size));
    decodeArgs(record.args, attachments);
    return { record, attachments, body: unpacked.body.subarray(offset) };
  } catch {
    return undefined;
  }
}

function isWhole(record: WriteRecord): boolean {
  const { name, url, method, position, expiresAt, maxAge, keys, headers, invalidates } = record;
  return [name, url, method, keys[0], ...invalidates].every((text) => typeof text === "string") &&
    [position, expiresAt, maxAge].every(Number.isFinite) && Array.isArray(headers);
}
