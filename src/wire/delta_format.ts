/** Bytes that a `Response` and `crypto.subtle` accept, spelled so that any TypeScript reads it. */
export type Bytes = ReturnType<Uint8Array["slice"]>;
