// A shared load runs for one request, and answers many. Automatic tags hear of it here, since this
// room cannot import what follows a request through its asynchronous calls.

/** Credits what a load has read to the request in whose context it is called. */
type Credit = () => void;

/** Runs `load`, and gives `onCredit` the means to credit its reads. */
export type LoadTracker = <T>(
  load: () => Promise<T>,
  onCredit: (credit: Credit) => void,
) => Promise<T>;

export const loadTrackers: Set<LoadTracker> = new Set();

export interface Tracked {
  credits: Credit[];
}

/** What a load threw. A response that is made of it, such as a 404, depends on its reads too. */
class FailedLoad {
  constructor(readonly error: unknown, readonly credits: Credit[]) {}
}

/** Runs a load. Each request that shares the outcome must pass it through `credited`. */
export async function tracked<T>(load: () => Promise<T>): Promise<T & Tracked> {
  const credits: Credit[] = [];
  const run = [...loadTrackers].reduce(
    (inner, tracker) => () => tracker(inner, (credit) => credits.push(credit)),
    load,
  );
  try {
    return { ...await run(), credits };
  } catch (error) {
    throw new FailedLoad(error, credits);
  }
}

export async function credited<T extends Tracked | string>(outcome: Promise<T>): Promise<T> {
  try {
    const result = await outcome;
    if (typeof result !== "string") result.credits.forEach((credit) => credit());
    return result;
  } catch (failure) {
    if (!(failure instanceof FailedLoad)) throw failure;
    failure.credits.forEach((credit) => credit());
    throw failure.error;
  }
}
