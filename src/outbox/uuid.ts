/** A version 4 UUID. `crypto.randomUUID` is missing from pages that are no secure context. */
export function uuid(): string {
  const bytes = new Uint8Array(crypto.getRandomValues(new BigUint64Array(2)).buffer);
  // RFC 9562 5.4: the version and the variant.
  bytes[6] = bytes[6]! & 0x0f | 0x40;
  bytes[8] = bytes[8]! & 0x3f | 0x80;
  const hex = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return hex.replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** `id`, with its last eight digits counted up. */
export function uuidAfter(id: string): string {
  const next = (parseInt(id.slice(-8), 16) + 1) % 2 ** 32;
  return id.slice(0, -8) + next.toString(16).padStart(8, "0");
}
