import type { BehaviorSubject, Observable } from "rxjs";
import type { Framework, Renderer } from "./framework.ts";
import { reuse } from "../query/reuse.ts";

/** One subscription of a component. */
interface Subscriber<T> {
  source: Observable<T>;
  /** Unset before the first emission. */
  latest?: { value: T } | { error: unknown };
  /** What the last committed render showed. */
  shown?: Subscriber<T>["latest"];
  /** Two renders have passed this same source, so it is not made inline. */
  isStable?: boolean;
  /** The source's last emission, shown or not. StrictMode and Suspense subscribe to it again. */
  emitted?: Subscriber<T>["latest"];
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
  const [committed] = useState<{ subscriber?: Subscriber<T> }>({});
  const [, render] = useState({});
  const subject = "getValue" in source ? source as BehaviorSubject<T> : undefined;
  let subscriber = committed.subscriber;
  if (subscriber?.source === source) subscriber.isStable = true;
  else if (subject) subscriber = { source, latest: { value: subject.getValue() }, isStable: true };
  else if (!subscriber || subscriber.isStable) subscriber = { source };
  // An inline source is taken to repeat the last one. If not, the effect corrects it before paint.
  else if (subscriber.latest === subscriber.shown) {
    subscriber = { source, latest: subscriber.latest };
  }
  const current = subscriber;
  const { latest } = current;

  useLayoutEffect(() => {
    committed.subscriber = current;
    current.shown = latest;
  });
  useLayoutEffect(() => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isStarting = true;
    const show = (next: Subscriber<T>["latest"]) => {
      current.latest = next;
      render({});
    };
    const receive = (next: Subscriber<T>["latest"]) => {
      clearTimeout(timer);
      current.emitted = next;
      if (isStarting) return;
      if (current.isStable) show(next);
      // The value gets a separate render, or a change of props in the same one would go unnoticed.
      else timer = setTimeout(show, 0, next);
    };
    const subscription = current.source.subscribe({
      next: (value) => receive({ value }),
      error: (error) => receive({ error }),
    });
    isStarting = false;
    if (!isSame(current.emitted, current.latest)) show(current.emitted);
    return () => {
      clearTimeout(timer);
      subscription.unsubscribe();
    };
  }, [current]);

  if (latest && "error" in latest) throw latest.error;
  return latest ? latest.value : initial;
}

/** Compares by content. Otherwise an effect that stores the value would render, and so subscribe, for ever. */
function isSame<T>(left: Subscriber<T>["latest"], right: Subscriber<T>["latest"]): boolean {
  return left && right && "value" in left && "value" in right
    ? Object.is(reuse(right.value, left.value), right.value)
    : left === right;
}
