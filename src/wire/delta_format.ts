// What the two ends of a delta agree on. docs/deltas.md is the specification.

/** The first byte of a delta. */
export const FORMAT = 1;
/** The low bit of an instruction. The rest of it is a length. */
export const INSERT = 0;
export const COPY = 1;
/** How many times longer than its base a result may be, so that a few bytes cannot fill memory. */
export const MAX_GROWTH = 4;

/** The response header that names a body, and so offers deltas from it. */
export const VERSION_HEADER = "Delta-Version";
/** The format's name in `A-IM` and `IM`. */
export const MANIPULATION = "freshet";
/** The format's name in `Accept`. */
export const MEDIA_TYPE = "application/vnd.freshet.delta";
/** Begins a 226's `Cache-Control`. The whole body's own directives follow (RFC 3229, 10.8.2). */
export const NOT_FOR_CACHES = "no-store, im";
