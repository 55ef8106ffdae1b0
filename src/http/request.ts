import { isRequest } from "./url.ts";

export function methodOf(input: RequestInfo | URL, init?: RequestInit): string {
  return (init?.method ?? (isRequest(input) ? input.method : "GET")).toUpperCase();
}

export function signalOf(input: RequestInfo | URL, init?: RequestInit): AbortSignal | undefined {
  return init?.signal ?? (isRequest(input) ? input.signal : undefined);
}

let runtimeCredentials: RequestCredentials | undefined;

/** Asked of the runtime, because Bun's is "include". */
export function defaultCredentials(): RequestCredentials {
  return runtimeCredentials ??= new Request("http://localhost/").credentials;
}

/** The mode that a caller has chosen. A `Request` has the runtime's default if nobody chose one. */
export function credentialsOf(
  input: RequestInfo | URL,
  init?: RequestInit,
): RequestCredentials | undefined {
  const isChosen = isRequest(input) && input.credentials !== defaultCredentials();
  return init?.credentials ?? (isChosen ? input.credentials : undefined);
}

/** `new Request`, except that no member of `input` is lost. */
export function buildRequest(input: RequestInfo | URL, init: RequestInit = {}): Request {
  // The Fetch standard resets these two whenever there are any options.
  const { referrer, referrerPolicy } = input as Partial<Request>;
  const options = { referrer, referrerPolicy, ...init };
  try {
    return new Request(input, options);
  } catch (error) {
    if (!init.signal) throw error;
    // Under jsdom, signals are not the kind that Node's `Request` takes. Callers watch them too.
    return new Request(input, { ...options, signal: null });
  }
}
