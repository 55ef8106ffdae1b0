import { digest, discard, MAX_BODY_BYTES } from "./body.ts";
import { addTags, encodeTags } from "./headers.ts";
import {
  clientClosed,
  defersContentType,
  type Parts,
  type SameBodyType,
  toParts,
  toResponse,
  withHeaders,
} from "./parts.ts";
import { canValidate, digestWithLink, isComplete, matchesETag, notModified } from "./validation.ts";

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
export function tagged<Given extends Response>(
  request: Request,
  response: Given,
  tags: string[],
): Promise<SameBodyType<Given>> {
  return tag(request, response, tags) as Promise<SameBodyType<Given>>;
}

async function tag(request: Request, response: Response, tags: string[]): Promise<Response> {
  const encodedTags = encodeTags(tags);
  const needsETag = canValidate(request, response) && !response.headers.has("etag");
  // Bun infers a body's type without showing it in a header. Only a clone keeps that type.
  const hasDeferredType = !response.headers.has("content-type") && !response.url &&
    defersContentType();
  const clone = hasDeferredType ? response.clone() : undefined;

  let parts: Parts;
  try {
    parts = await toParts(response, needsETag ? MAX_BODY_BYTES : 0, request);
  } catch (error) {
    discard(clone?.body);
    if (request.signal.aborted) return toResponse(clientClosed());
    throw error;
  }
  const { headers, body } = parts;
  addTags(headers, encodedTags, request);
  if (needsETag && isComplete(request, body)) {
    headers.set("etag", `"${await digestWithLink(await digest(body), headers)}"`);
  }

  if (matchesETag(request, parts)) {
    discard(clone?.body);
    return toResponse(notModified(parts));
  }
  if (!clone) return toResponse(parts);
  discard(body);
  headers.delete("content-type");
  return withHeaders(clone, headers);
}
