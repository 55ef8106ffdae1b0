import { assertAtLeast, assertOption } from "../runtime/options.ts";
import { type Bytes, concat, toBase64 } from "../wire/bytes.ts";
import { type Directives, parseDirectives } from "./directives.ts";
import { type Field, fieldsOf } from "./fields.ts";
import { type JsonBody, withJsonBody } from "./json_body.ts";
import { credentialsOf, defaultCredentials, methodOf } from "./request.ts";
import { isRequest, isUnder, pathOf } from "./url.ts";

/** The options of `fetch`, and a few more. */
export interface ReadInit extends TimingOptions, RequestInit, JsonBody {
  /** Takes a POST or QUERY for a read: shared, stored and retried by its body, and invalidating nothing. */
  read?: boolean;
}

/** Options of a read that a client can also set for all of its reads. */
export interface TimingOptions {
  /** For so many milliseconds after this page has loaded a value, only an invalidation reloads it. */
  staleTime?: number;
  /** Further tries before a failure is reported. `false` also ends the tries after that. Default: 2. */
  retry?: number | false;
}

/** A request as the cache sees it. Describing one builds no `Request`, which is slow. */
export interface Read extends Required<TimingOptions> {
  method: string;
  /** Absolute, without a fragment. */
  url: string;
  /** Tells reads apart in memory. For a plain read of the API it is the path with its query. */
  key: string;
  /** All of the key but the URL. It holds header values and the body, so storage gets only its digest. */
  variant: string;
  /** Its `Cache-Control` directives, with those that its `cache` mode implies. */
  requestDirectives: Directives;
  /** Its own headers that are in the key, and those that are not. */
  keyed?: Field[];
  ignored?: Field[];
  /** Its method and body as text, unless it is a GET. */
  payload?: string;
  /** What `new Request` needs to repeat it. */
  credentials?: RequestCredentials;
  input?: Request;
  init?: RequestInit;
}

/** What decides a client's keys, and its defaults for each read. */
export interface KeyRules extends TimingOptions {
  credentials?: RequestCredentials;
  /** The API's origin. */
  origin?: string;
  ignoreHeaders?: string[];
}

const TRACING_HEADER =
  /^(trace(parent|state)|baggage|sentry-trace|b3|x-(b3-.*|(request|correlation)-id))$/;

const DIRECTIVES_OF_MODE: Partial<Record<RequestCache, string>> = {
  "no-store": "no-store",
  "reload": "no-cache,reload",
  "no-cache": "no-cache",
  "force-cache": "force-cache",
  "only-if-cached": "force-cache,only-if-cached",
};

const NO_DIRECTIVES: Directives = {};

const DEFAULT_RETRIES = 2;

export function isRead(input: RequestInfo | URL, init?: ReadInit): boolean {
  return !!init?.read || methodOf(input, init) === "GET";
}

/** Describes a read of `url`, which is the address of `input`. */
export function describe(
  { href, pathname }: URL,
  rules: KeyRules,
  input: RequestInfo | URL,
  init?: ReadInit,
): Read {
  const { origin, ignoreHeaders } = rules;
  // A key must resolve to its own URL, since `peek` looks its argument up as it is.
  const key = isUnder(origin, href) && !pathname.startsWith("//") ? pathOf(href) : href;
  const plain: Read = {
    method: "GET",
    url: href,
    key,
    variant: "",
    requestDirectives: NO_DIRECTIVES,
    staleTime: init?.staleTime ?? rules.staleTime ?? 0,
    retry: init?.retry ?? rules.retry ?? DEFAULT_RETRIES,
    credentials: credentialsOf(input, init) ?? rules.credentials,
  };
  const request = isRequest(input) ? input : undefined;
  if (!request && !init) return plain;
  init &&= withJsonBody(init, request?.headers);

  const option = <Name extends keyof Request & keyof RequestInit>(name: Name) =>
    init?.[name] ?? request?.[name];
  const method = methodOf(input, init);
  checkTiming(`${method} ${href}`, plain);
  const body = bodyOf(`${method} ${href}`, method, option("body"), init?.read);
  const payload = method === "GET" ? undefined : `${method} ${bodyToText(body)}`;
  const headers = new Headers(option("headers"));
  const fields = fieldsOf(headers);
  const isIgnored = ([name]: Field) =>
    name === "cache-control" ||
    (ignoreHeaders?.some((ignored) => ignored.toLowerCase() === name) ?? TRACING_HEADER.test(name));
  const keyed = fields.filter((field) => !isIgnored(field));

  const modeDirectives = DIRECTIVES_OF_MODE[option("cache") ?? "default"];
  const requestDirectives = parseDirectives([modeDirectives, headers.get("cache-control")].join());
  // As in the Fetch standard, a caller's own conditional request goes past the cache.
  if (fields.some(([name]) => name.startsWith("if-"))) requestDirectives["no-store"] = "";

  const { credentials } = plain;
  const redirect = option("redirect");
  const mode = option("mode");
  // Stored entries are found by a digest of this list, so its order and spelling must stay.
  const parts = [
    ...keyed,
    credentials !== (rules.credentials ?? defaultCredentials()) && credentials,
    redirect !== "follow" && redirect,
    mode === "no-cors" && mode,
    "no-store" in requestDirectives && "no-store",
    // Only a response that has passed an integrity check may serve a read that asks for it.
    option("integrity"),
    payload,
  ].filter(Boolean);

  return withKeyParts({
    ...plain,
    method,
    requestDirectives,
    keyed,
    ignored: fields.filter(isIgnored),
    payload,
    input: request,
    init: { ...init, headers, body, signal: null },
  }, parts);
}

export function checkTiming(action: string, { staleTime, retry }: TimingOptions): void {
  assertAtLeast(action, 0, retry === false ? { staleTime } : { staleTime, retry });
}

/** The same read, under a key that also holds `parts`. */
export function withKeyParts(read: Read, parts: unknown[]): Read {
  const extra = parts.length ? `\n${JSON.stringify(parts)}` : "";
  return { ...read, key: read.key + extra, variant: read.variant + extra };
}

/** The body of a read. It is a copy, since the caller may go on to change the original. */
function bodyOf(
  action: string,
  method: string,
  body: BodyInit | null | undefined,
  isDeclaredRead?: boolean,
): string | URLSearchParams | Bytes | undefined {
  const advice = 'pass method: "POST" or "QUERY", and read: true';
  if (method === "GET") {
    if (body) throw new RangeError(`Cannot ${action}: a body needs another method, so ${advice}`);
    return;
  }
  const isAllowed = isDeclaredRead && ["POST", "QUERY", "HEAD"].includes(method);
  assertOption(action, isAllowed, `a read must be a GET, or else ${advice}`, method);
  if (!body || typeof body === "string") return body ?? undefined;
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  const rule = "a read is repeated, so its body must be text, URLSearchParams or bytes";
  assertOption(action, "byteLength" in body, rule, body);
  return ArrayBuffer.isView(body)
    ? concat([new Uint8Array(body.buffer, body.byteOffset, body.byteLength)])
    : concat([new Uint8Array(body)]);
}

function bodyToText(body: string | URLSearchParams | Bytes = ""): string {
  if (typeof body === "string") return `text ${body}`;
  return body instanceof URLSearchParams ? `form ${body}` : `bytes ${toBase64(body)}`;
}
