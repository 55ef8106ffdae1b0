import type { Read } from "../http/read.ts";
import { toEntry, unknownStart } from "../http/to_entry.ts";
import { encode } from "../wire/bytes.ts";
import type { Core } from "./core.ts";

// A note is JSON that a view keeps for its next visit. It is stored as an entry under a key that no
// request has, so it is evicted and cleared like one.

/** Stores the note, unless the response that it is `about` may not be stored. */
export function saveNote(core: Core, note: Read, about: Read, value: unknown): void {
  if (!core.cache.memory.slots.get(about.key)?.held || !core.session.storable.has(about.key)) {
    return;
  }
  const body = encode(JSON.stringify(value));
  core.store?.save(
    note,
    toEntry(note, new Response(), new Headers(), body, unknownStart()),
    "soon",
  );
}

export async function loadNote({ store }: Core, note: Read): Promise<unknown> {
  const entry = await store?.load(note);
  return entry && JSON.parse(new TextDecoder().decode(entry.body));
}
