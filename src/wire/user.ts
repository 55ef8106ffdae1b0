/**
 * The header, and for a WebSocket the query parameter, that says whom a client takes for signed in.
 * Its value is the percent-encoded id, or empty for nobody.
 */
export const USER_FIELD = "freshet-user";

export function encodeUser(id: string | null): string {
  return encodeURIComponent(id ?? "");
}
