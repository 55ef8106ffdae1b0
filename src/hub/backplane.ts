/** An event as an application publishes it. */
export interface HubEvent {
  /** The event's name. */
  event: string;
  /** The event's text. */
  data: string;
  /** The channel whose members alone may hear it. */
  to?: string;
}

/** An event with its place in a backplane's log. */
export interface LoggedEvent extends HubEvent {
  /** Printable ASCII. Never used for another event, even after the log is lost and begun again. */
  id: string;
}

/** The hub's side of a {@linkcode Backplane}. */
export interface Follower {
  /** How many past events the hub has use for. */
  readonly history: number;
  /**
   * Begins following, or begins again after a gap. `past` is all that came after the id `base`, and
   * `skipped` any earlier events that were read but not delivered.
   */
  start(base: string, past: LoggedEvent[], skipped?: HubEvent[]): void;
  /** Gives the next events, with none left out. An empty list says that the log is in reach. */
  deliver(events: LoggedEvent[]): void;
  /** Says that the log is out of reach, until the next `start` or `deliver`. */
  lose(error?: unknown): void;
}

/** An ordered log of events, which every hub that shares it sees alike. */
export interface Backplane {
  /** Called once, by the hub that is given this backplane. */
  follow(follower: Follower): void;
  /** Appends events. What cannot be stored now must be stored later, or make every hub `start`. */
  publish(events: HubEvent[]): Promise<void>;
  /** Whether `id` may be that of an event which other hubs have had, and this one will. */
  expects?(id: string): boolean;
  /** How many published events the log has yet to store. */
  readonly unsent?: number;
  /** Stops following. */
  close?(): Promise<void>;
}

/** 64 random bits, as text for an id. */
export function nonce(): string {
  return crypto.getRandomValues(new BigUint64Array(1))[0]!.toString(36);
}

/** The log of a single hub. Its ids mean nothing to any other, or after a restart. */
export function memoryBackplane(): Backplane {
  const lifetime = nonce();
  let count = 0;
  let hub: Follower;
  return {
    follow(follower) {
      hub = follower;
      hub.start(`${lifetime}.0`, []);
    },
    publish(events) {
      hub.deliver(events.map((event) => ({ ...event, id: `${lifetime}.${++count}` })));
      return Promise.resolve();
    },
  };
}
