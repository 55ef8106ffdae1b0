/**
 * A request that gave no usable answer: the network failed, time ran out, or the body is not the
 * JSON that was asked for. It is a `TypeError`, as the failures of `fetch` are.
 */
export class RequestError extends TypeError {
  /** Always `"RequestError"`. */
  override name = "RequestError";
  /** The request's method. */
  declare readonly method: string;
  /** The request's absolute URL. */
  declare readonly url: string;
  /** The response's status, if one came. */
  declare readonly status: number | undefined;

  /** Describes a failed request. */
  constructor(method: string, url: string, reason: string, cause?: unknown, status?: number) {
    super(`Cannot ${method} ${url}: ${reason}`, { cause });
    Object.assign(this, { method, url, status });
  }
}

/** An answer whose status is not 2xx, where data was wanted. */
export class HttpError extends Error {
  /** Always `"HttpError"`. */
  override name = "HttpError";
  /** The request's method. */
  declare readonly method: string;
  /** The request's absolute URL. */
  declare readonly url: string;
  /** The response's status. */
  declare readonly status: number;
  /** The response, with its body unread. */
  declare readonly response: Response;

  /** Describes a refused request. */
  constructor(method: string, url: string, response: Response) {
    const { status } = response;
    super(`Cannot ${method} ${url}: the server answered ${status}`, { cause: response });
    Object.assign(this, { method, url, status, response });
  }
}

/** Wraps what a failed `fetch` threw. */
export function networkError(method: string, url: string, cause: unknown): RequestError {
  return new RequestError(method, url, (cause as Error | undefined)?.message ?? `${cause}`, cause);
}

export function timeoutError(timeout: number): DOMException {
  return new DOMException(`no answer in ${timeout} ms`, "TimeoutError");
}
