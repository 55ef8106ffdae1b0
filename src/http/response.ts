/** The properties of a `Response`, apart from its body. */
export interface ResponseHead {
  status: number;
  statusText: string;
  url: string;
  redirected: boolean;
  type: ResponseType;
  headers: [string, string][];
}

type ResponseWithHeadClass = new (body: BodyInit | null, head: ResponseHead) => Response;

const NULL_BODY_STATUSES = [204, 205, 304];

/** Defined on first use, since a test runner may supply `Response` after this module has loaded. */
let ResponseWithHead: ResponseWithHeadClass | undefined;

/** False on React Native, whose `Response` is whatwg-fetch's. */
let hasBodyStreams: boolean | undefined;

/** A `Response` with all of `head`, including what its constructor cannot set or would refuse. */
export function buildResponse(body: BodyInit | null, head: ResponseHead): Response {
  hasBodyStreams ??= new Response().body !== undefined;
  if (!hasBodyStreams) return buildPolyfilledResponse(body, head);
  ResponseWithHead ??= class extends Response {
    readonly #head: ResponseHead;

    constructor(body: BodyInit | null, head: ResponseHead) {
      const { status, headers } = head;
      super(NULL_BODY_STATUSES.includes(status) ? null : body, { status, headers });
      this.#head = head;
    }

    override get statusText(): string {
      return this.#head.statusText;
    }

    override get url(): string {
      return this.#head.url;
    }

    override get redirected(): boolean {
      return this.#head.redirected;
    }

    override get type(): ResponseType {
      return this.#head.type;
    }

    override clone(): Response {
      return buildResponse(super.clone().body, this.#head);
    }
  };
  return new ResponseWithHead(body, head);
}

/** whatwg-fetch's `Response` has plain properties, and would read bytes as Latin-1. */
function buildPolyfilledResponse(body: BodyInit | null, head: ResponseHead): Response {
  const { headers, ...properties } = head;
  try {
    body = new TextDecoder("utf-8", { fatal: true }).decode(body as Uint8Array);
  } catch { /* It is not text in UTF-8, or is a string already. */ }
  return Object.assign(new Response(body, { status: head.status, headers }), properties);
}
