/** Reads a changed body as its difference from the one that is held. Import `deltas` for one. */
export interface Deltas {
  /**
   * Sends `request`, asking for the difference from `base`. Never resolves with a 226. `saved` is
   * the number of body bytes that did not have to travel.
   */
  read(
    request: Request,
    base: { etag: string | null; body: Uint8Array; headers: Headers },
    send: (request: Request) => Promise<Response>,
  ): Promise<{ response: Response; saved: number }>;
}
