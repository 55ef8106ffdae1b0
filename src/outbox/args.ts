import type { Bytes } from "../wire/bytes.ts";

// A write's arguments are stored so that its optimistic updates can be made again after a reload.
// JSON would silently turn a File into {} and a Date into text, so those values are tagged.

/** JSON in which every array begins with the name of a type. */
export type EncodedArgs = string | number | boolean | null | EncodedArgs[] | EncodedObject;

interface EncodedObject {
  [key: string]: EncodedArgs;
}

/** Copies `args` as they are now. The JSON names each of the `attachments` by its index. */
export function encodeArgs(args: unknown): { json: EncodedArgs; attachments: Blob[] } {
  const attachments: Blob[] = [];
  const ancestors = new Set<object>();

  function attach(part: BlobPart): number {
    return attachments.push(new Blob([part])) - 1;
  }

  function encode(value: unknown, path: string): EncodedArgs {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value;
    if (value === undefined) return ["undefined"];
    if (typeof value === "bigint") return ["bigint", `${value}`];
    if (typeof value === "number") return Number.isFinite(value) ? value : ["number", `${value}`];
    if (typeof value !== "object") throw unstorable(path, `is a ${typeof value}`);
    if (ancestors.has(value)) throw unstorable(path, "contains itself");
    ancestors.add(value);
    const encoded = encodeObject(value, path);
    ancestors.delete(value);
    return encoded;
  }

  function encodeObject(value: object, path: string): EncodedArgs {
    // Unlike `instanceof`, the tag also knows values that were made in another realm.
    const type = Object.prototype.toString.call(value).slice("[object ".length, -1);
    switch (type) {
      case "Array":
      case "Set":
      case "Map":
      case "FormData":
      case "URLSearchParams":
        return [
          type,
          ...Array.from(value as Iterable<unknown>, (item, at) => encode(item, `${path}[${at}]`)),
        ];
      case "Date":
        return [type, encode((value as Date).getTime(), path)];
      case "URL":
        return [type, (value as URL).href];
      case "ArrayBuffer":
      case "Uint8Array":
        return [type, attach(value as Bytes)];
      case "Blob":
      case "File": {
        const file = value as File;
        // Bun tags a File as a Blob.
        return typeof file.name === "string"
          ? ["File", attach(file), file.type, file.name, file.lastModified]
          : ["Blob", attach(file), file.type];
      }
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype && Object.getPrototypeOf(prototype)) {
      throw unstorable(path, `is an instance of ${prototype.constructor?.name}`);
    }
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, encode(item, `${path}.${key}`)]),
    );
  }

  return { json: encode(args, "args"), attachments };
}

function unstorable(path: string, fault: string): TypeError {
  return new TypeError(`Cannot store a write: its arguments must be data, but ${path} ${fault}`);
}

/** Makes a fresh copy of the arguments. Throws if `json` is not what `encodeArgs` makes. */
export function decodeArgs(json: EncodedArgs, attachments: Bytes[]): unknown {
  if (json === null || typeof json !== "object") return json;
  const decode = (item: EncodedArgs) => decodeArgs(item, attachments);
  if (!Array.isArray(json)) {
    return Object.fromEntries(Object.entries(json).map(([key, item]) => [key, decode(item)]));
  }
  const [type, ...parts] = json;
  const items = parts.map(decode);
  switch (type) {
    case "undefined":
      return undefined;
    case "bigint":
      return BigInt(items[0] as string);
    case "number":
      return Number(items[0]);
    case "Array":
      return items;
    case "Set":
      return new Set(items);
    case "Map":
      return new Map(items as [unknown, unknown][]);
    case "FormData": {
      const form = new FormData();
      for (const [name, value] of items as [string, string | File][]) form.append(name, value);
      return form;
    }
    case "URLSearchParams":
      return new URLSearchParams(items as string[][]);
    case "Date":
      return new Date(items[0] as number);
    case "URL":
      return new URL(items[0] as string);
    default:
      return decodeBinary(type, items, attachments);
  }
}

function decodeBinary(kind: unknown, items: unknown[], attachments: Bytes[]): unknown {
  const [index, type, name, lastModified] = items as [number, string, string, number];
  const bytes = attachments[index];
  if (bytes && kind === "Uint8Array") return bytes.slice();
  if (bytes && kind === "ArrayBuffer") return bytes.slice().buffer;
  if (bytes && kind === "Blob") return new Blob([bytes], { type });
  if (bytes && kind === "File") return new File([bytes], name, { type, lastModified });
  throw new TypeError(`Cannot read a write's arguments: they hold an unknown ${kind}`);
}

/** A copy of the arrays and plain objects in `args`, which are what an update can put into JSON. */
export function copyArgs(args: unknown): unknown {
  if (Array.isArray(args)) return args.map(copyArgs);
  if (Object.prototype.toString.call(args) !== "[object Object]") return args;
  const members = Object.entries(args as object);
  return Object.fromEntries(members.map(([key, value]) => [key, copyArgs(value)]));
}
