/** What a `Response` says of itself, apart from its body. */
export interface Head {
  status: number;
  statusText: string;
  url: string;
  redirected: boolean;
  type: ResponseType;
  headers: [string, string][];
}

type ReplicaClass = new (body: BodyInit | null, head: Head) => Response;

const WITHOUT_BODY = [204, 205, 304];

/** Defined on first use, since a test runner may supply `Response` after this module has loaded. */
let Replica: ReplicaClass | undefined;

/** A `Response` with all of `head`, including what its constructor cannot set or would refuse. */
export function replicate(body: BodyInit | null, head: Head): Response {
  Replica ??= class extends Response {
    readonly #head: Head;

    constructor(body: BodyInit | null, head: Head) {
      const { status, headers } = head;
      super(WITHOUT_BODY.includes(status) ? null : body, { status, headers });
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
      return replicate(super.clone().body, this.#head);
    }
  };
  return new Replica(body, head);
}
