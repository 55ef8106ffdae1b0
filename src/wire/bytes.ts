/** Bytes that a `Response` and `crypto.subtle` accept, spelled so that any TypeScript reads it. */
export type Bytes = ReturnType<Uint8Array["slice"]>;

/** Copies chunks into one array of the exact size. */
export function concat(chunks: Uint8Array[]): Bytes {
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}
