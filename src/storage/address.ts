import { encode, toBase64 } from "../wire/bytes.ts";
import type { Read } from "../http/read.ts";

/** The address of the journal, and the start of every entry's. */
export const ROOT = "https://freshet.invalid/";

export async function addressOf({ url, variant }: Read): Promise<string> {
  const digest = variant &&
    toBase64(new Uint8Array(await crypto.subtle.digest("SHA-256", encode(variant))));
  return `${ROOT}${digest.replaceAll("/", "_")}?${encodeURIComponent(url)}`;
}

/** The URL whose entry is stored at `address`. */
export function urlAt(address: string): string {
  return decodeURIComponent(address.slice(address.indexOf("?") + 1));
}
