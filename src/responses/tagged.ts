import { digest, discard, MAX_BODY_BYTES } from "./body.ts";
import { addTags, encodeTags } from "./headers.ts";
import { clientLeft, hidesTypes, type Parts, takeApart, toResponse, withHeaders } from "./parts.ts";
import { canValidate, isHeld, notModified } from "./validation.ts";

/**
 * Names the tags of `response`, gives it an `ETag`, and answers 304 if `request` has that version.
 *
 * The body is read whole to make the `ETag`, unless the response has one already or is over 16 MiB.
 * Only a 200 to a GET or HEAD gets one; any other response gets the tags alone.
 *
 * @example
 * ```ts
 * import { tagged } from "@freshet/freshet/server";
 *
 * const request = new Request("http://localhost/issues/7");
 * const response = await tagged(request, Response.json({ title: "Typo" }), ["issue:7"]);
 * console.log(response.headers.get("cache-tags"));
 * ```
 */
export async function tagged(
  request: Request,
  response: Response,
  tags: string[],
): Promise<Response> {
  const encodedTags = encodeTags(tags);
  const needsETag = canValidate(request, response) && !response.headers.has("etag");
  // Only a clone keeps the type that Bun has in mind for a body, and shows in no header.
  const isTypeHidden = !response.headers.has("content-type") && !response.url && hidesTypes();
  const clone = isTypeHidden ? response.clone() : undefined;

  let parts: Parts;
  try {
    parts = await takeApart(response, needsETag ? MAX_BODY_BYTES : 0, request);
  } catch (error) {
    discard(clone?.body);
    if (request.signal.aborted) return toResponse(clientLeft());
    throw error;
  }
  const { headers, body } = parts;
  addTags(headers, encodedTags);
  // The answer to a HEAD may come without the body that it describes.
  if (needsETag && body instanceof Uint8Array && (body.length || request.method === "GET")) {
    headers.set("etag", `"${await digest(body)}"`);
  }

  if (isHeld(request, parts)) {
    discard(clone?.body);
    return toResponse(notModified(parts));
  }
  if (!clone) return toResponse(parts);
  discard(body);
  headers.delete("content-type");
  return withHeaders(clone, headers);
}
