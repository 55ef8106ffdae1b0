// HMAC-SHA-256 (RFC 2104, FIPS 180-4). WebCrypto's is asynchronous, and on Node a query would wait
// longer for its thread pool than the rest of tagging takes.
import { concat, encode, viewOf } from "../wire/bytes.ts";

const BLOCK_BYTES = 64;

/** Makes a function that gives a text's HMAC in hexadecimal. `secret` has 64 bytes. */
export function createHmac(secret: Uint8Array): (text: string) => string {
  const sha256 = createSha256();
  const [inner, outer] = [0x36, 0x5c].map((pad) => secret.map((byte) => byte ^ pad));
  return (text) => {
    const hash = viewOf(sha256(concat([outer!, sha256(concat([inner!, encode(text)]))])));
    let hex = "";
    for (let at = 0; at < 32; at += 4) hex += hash.getUint32(at).toString(16).padStart(8, "0");
    return hex;
  };
}

function createSha256(): (message: Uint8Array) => Uint8Array {
  // The constants are the first 32 bits of the fractions of the primes' roots.
  const primes: number[] = [];
  for (let n = 2; primes.length < 64; n++) if (primes.every((prime) => n % prime)) primes.push(n);
  const fraction = (root: number) => (root % 1) * 2 ** 32 | 0;
  const initial = primes.slice(0, 8).map((prime) => fraction(Math.sqrt(prime)));
  const constants = primes.map((prime) => fraction(Math.cbrt(prime)));
  const rotate = (word: number, bits: number) => word >>> bits | word << 32 - bits;
  const words = new Int32Array(64);

  return (message) => {
    const padded = new Uint8Array(Math.ceil((message.length + 9) / BLOCK_BYTES) * BLOCK_BYTES);
    const view = viewOf(padded);
    padded.set(message);
    padded[message.length] = 0x80;
    view.setBigUint64(padded.length - 8, BigInt(message.length * 8));

    let state = initial;
    for (let start = 0; start < padded.length; start += BLOCK_BYTES) {
      let [a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0] = state;
      for (let t = 0; t < 64; t++) {
        if (t < 16) words[t] = view.getInt32(start + 4 * t);
        else {
          const x = words[t - 15]!;
          const y = words[t - 2]!;
          words[t] = words[t - 16]! + (rotate(x, 7) ^ rotate(x, 18) ^ x >>> 3) +
            words[t - 7]! + (rotate(y, 17) ^ rotate(y, 19) ^ y >>> 10);
        }
        const t1 = h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + (e & f ^ ~e & g) +
          constants[t]! + words[t]!;
        const t2 = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + (a & b ^ a & c ^ b & c);
        h = g, g = f, f = e, e = d + t1 | 0;
        d = c, c = b, b = a, a = t1 + t2 | 0;
      }
      state = [a, b, c, d, e, f, g, h].map((word, index) => word + state[index]! | 0);
    }
    state.forEach((word, index) => view.setInt32(4 * index, word));
    return padded.subarray(0, 32);
  };
}
