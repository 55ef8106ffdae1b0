import { type Entry, isOk, toResponse } from "../http/entry.ts";
import { HttpError, RequestError } from "../http/errors.ts";
import { notJsonError } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import { retryAfter } from "../http/retry.ts";
import type { Session } from "../session/session.ts";
import { keepsHeld, planAfter, type ReadOutcome, readOutcome, waitsForRetry } from "./decisions.ts";
import type { Journal } from "./journal.ts";
import type { Result } from "./loader.ts";
import type { Monitor } from "./monitor.ts";
import type { Overlay } from "./overlay.ts";
import type { Policy } from "./policy.ts";
import { readsOnce } from "./reader.ts";
import type { Slot } from "./slot.ts";
import type { Subscription } from "./subscription.ts";

export interface SettleContext {
  readonly session: Session;
  readonly journal: Journal;
  readonly policy: Policy;
  readonly monitor: Monitor;
  readonly overlay: Overlay;
}

/** Keeps what a try has brought, tells the readers, and plans the next try if one is needed. */
export function settle(context: SettleContext, slot: Slot, result: Result): void {
  const { journal, monitor, overlay, session: { signal } } = context;
  const { position, number, entry, error } = result;
  const { held, loader } = slot;
  const outcome = readOutcome(entry, held);
  const isUnreadable = outcome === "intercepted" || !!entry && !entry.stream &&
      [...slot.subscriptions].some((subscription) => subscription.cannotRead(entry));
  const hasFailed = isUnreadable || outcome === "transient" || outcome === "broken";
  const pause = entry && outcome === "transient" ? retryAfter(new Headers(entry.head.headers)) : 0;
  loader.pause(pause);
  if (entry) {
    slot.retag(entry);
    if (!keepsHeld(held, entry, outcome)) slot.replace(entry);
  }
  // Tags arrive with the response, so an invalidation that came first matched nothing:
  //   request ──── server reads v1 ──── v2 is written and announced ──── v1 arrives
  const stale = journal.touched(slot.tags, position);
  const isOvertaken = journal.hasOvertaken(slot.tags, position);
  const state = { isOutdated: stale, hasFailed, isRetrying: false, failures: slot.failures + 1 };
  if (error) monitor.failed(error);
  if (entry && isUnreadable && entry.json === undefined) {
    monitor.failed(notJsonError(entry, slot.read));
  }

  const toNotify: Subscription[] = [];
  for (const subscription of slot.subscriptions) {
    const { reader } = subscription;
    // The reader came after the write or invalidation, so this answer is too old for it.
    const cameLater = isOvertaken && subscription.since > position;
    subscription.failures = outcome === "transient" ? subscription.failures + 1 : 0;
    state.isOutdated ||= cameLater;
    const allowed = reader.kind === "preload" ? 0 : subscription.read.retry || 0;
    if (outcome === "transient" && waitsForRetry(subscription.failures, allowed, pause)) {
      state.isRetrying = true;
    } else if (!(cameLater && readsOnce(reader))) toNotify.push(subscription);
  }
  slot.failures = state.hasFailed || !entry || entry.head.status >= 400 ? state.failures : 0;

  reportFailure(monitor, slot, result, toNotify, isUnreadable);

  // Where no value follows, optimistic updates end before readers hear of the error.
  const isFinal = outcome !== "transient" && outcome !== "broken";
  if (isFinal) slot.answeredAt = slot.position;
  if (isFinal && (isUnreadable || outcome === "refused")) overlay.answered(slot.read, position);
  for (const subscription of toNotify) {
    // An earlier reader's callback may have ended this one, or cleared the client.
    if (signal.aborted || !slot.subscriptions.has(subscription)) continue;
    notify(context, slot, subscription, result, outcome, stale || !!entry?.isReplayed);
    subscription.resolveRefetches(number);
    state.isOutdated ||= subscription.refetches.length > 0;
  }
  if (signal.aborted) return;
  if (isFinal) overlay.answered(slot.read, position);
  state.hasFailed &&= slot.mayRetry;
  const plan = planAfter(state);
  if (plan) loader.schedule(plan);
  slot.stateChanged();
  slot.release();
}

/** Reports a failure that `readers` are about to hear of, unless an earlier try has brought it. */
function reportFailure(
  monitor: Monitor,
  slot: Slot,
  { entry, error, reason }: Result,
  readers: Subscription[],
  isUnreadable: boolean,
): void {
  const { read } = slot;
  const isRefused = !!entry && entry.head.status >= 400 && !slot.isOwnDelete(entry);
  const isNotJson = isUnreadable && readers.some(({ reader }) => reader.needs === "json");
  const hasFailed = !entry || isRefused || isNotJson;
  if (reason !== "retry" || !hasFailed) slot.isFailureTold = false;
  if (!hasFailed || !readers.length || slot.isFailureTold) return;
  const failure = entry && (isRefused ? refusalOf(read, entry) : notJsonError(entry, read));
  if (readers.some(({ reader }) => reader.kind !== "preload" && !reader.isQuiet)) {
    slot.isFailureTold = true;
    queueMicrotask(() => monitor.tellUser(failure ?? error));
  } else if (isRefused) monitor.failed(failure);
}

function refusalOf({ method, url }: Read, entry: Entry): Error {
  const { status } = entry.head;
  // A response that streams has one reader, and is not the error's to take.
  return entry.stream
    ? new RequestError(method, url, `the server answered ${status}`, undefined, status)
    : new HttpError(method, url, toResponse(entry));
}

/** Tells one reader how a try ended, without taking a good value from it. */
function notify(
  { policy }: SettleContext,
  slot: Slot,
  subscription: Subscription,
  { entry, error }: Result,
  outcome: ReadOutcome,
  stale: boolean,
): void {
  const { read, reader, last } = subscription;
  const { held } = slot;
  const hasValue = !!last && isOk(last.entry);
  const fail = (reason: Error) => {
    if (readsOnce(reader)) slot.remove(subscription);
    reader.failed(reason);
  };
  const show = (answer: Entry) => {
    subscription.isAnswered = true;
    if (readsOnce(reader) && !reader.isRender) slot.keepForView(answer);
    slot.show(subscription, answer, "network", stale);
  };

  if (entry && entry.head.status < 500) {
    const wantsJson = reader.needs === "json" || reader.kind === "view" && hasValue;
    return outcome === "intercepted" && wantsJson ? fail(notJsonError(entry, read)) : show(entry);
  }
  if (
    readsOnce(reader) && held && policy.mayCoverFailure(held, slot.tags, read.requestDirectives)
  ) {
    slot.show(subscription, held, "memory", true);
  } else if (entry && !hasValue) show(entry);
  else if (entry) fail(new HttpError(read.method, read.url, toResponse(entry)));
  else if (error) fail(error);
}
