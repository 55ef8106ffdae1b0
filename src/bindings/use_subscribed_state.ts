import type { BehaviorSubject, Observable } from "rxjs";
import type { Framework, Renderer } from "./framework.ts";
import { reuse } from "../query/reuse.ts";

/** One subscription of a component. */
interface Follower<T> {
  source: Observable<T>;
  /** Unset before the first emission. */
  latest?: { value: T } | { error: unknown };
  /** What the last committed render showed. */
  shown?: Follower<T>["latest"];
  /** Two renders have passed this same source, so it is not made inline. */
  isStable?: boolean;
  /** The source's last emission, shown or not. StrictMode and Suspense subscribe to it again. */
  heard?: Follower<T>["latest"];
}

/**
 * An observable that is made inline is new on each render. Following each one would restart it
 * with every value, so a new one is ignored in a render that a value has caused.
 */
export function useSubscribedState<T>(
  { useState }: Framework,
  useLayoutEffect: Renderer<unknown, unknown>["useLayoutEffect"],
  source: Observable<T>,
  initial: T,
): T {
  const [committed] = useState<{ follower?: Follower<T> }>({});
  const [, render] = useState({});
  const subject = "getValue" in source ? source as BehaviorSubject<T> : undefined;
  let follower = committed.follower;
  if (follower?.source === source) follower.isStable = true;
  else if (subject) follower = { source, latest: { value: subject.getValue() }, isStable: true };
  else if (!follower || follower.isStable) follower = { source };
  // It is probably the same thing again. If not, the effect puts that right before the next paint.
  else if (follower.latest === follower.shown) follower = { source, latest: follower.latest };
  const own = follower;
  const { latest } = own;

  useLayoutEffect(() => {
    committed.follower = own;
    own.shown = latest;
  });
  useLayoutEffect(() => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isStarting = true;
    const show = (next: Follower<T>["latest"]) => {
      own.latest = next;
      render({});
    };
    const hear = (next: Follower<T>["latest"]) => {
      clearTimeout(timer);
      own.heard = next;
      if (isStarting) return;
      if (own.isStable) show(next);
      // In a render of its own, or a change of props that came with it would go unnoticed.
      else timer = setTimeout(show, 0, next);
    };
    const subscription = own.source.subscribe({
      next: (value) => hear({ value }),
      error: (error) => hear({ error }),
    });
    isStarting = false;
    if (!isSame(own.heard, own.latest)) show(own.heard);
    return () => {
      clearTimeout(timer);
      subscription.unsubscribe();
    };
  }, [own]);

  if (latest && "error" in latest) throw latest.error;
  return latest ? latest.value : initial;
}

/** By content, or an effect that stores the value would render, and so subscribe, for ever. */
function isSame<T>(left: Follower<T>["latest"], right: Follower<T>["latest"]): boolean {
  return left && right && "value" in left && "value" in right
    ? Object.is(reuse(right.value, left.value), right.value)
    : left === right;
}
