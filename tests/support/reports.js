/** Collects the messages of `client`'s error events and of console warnings until the test ends. */
export function reportsOf(t, client) {
  const reports = [];
  const { warn } = console;
  console.warn = (...items) => reports.push(items.map((item) => item?.message ?? item).join(" "));
  t.after(() => console.warn = warn);
  client.onEvent((event) => event.type === "error" && reports.push(`${event.error?.message}`));
  return reports;
}

/** Follows a promise without awaiting it, for tests on a fake clock and of what must not hang. */
export function track(promise) {
  const outcome = { state: "pending" };
  promise.then(
    (value) => Object.assign(outcome, { state: "resolved", value }),
    (error) => Object.assign(outcome, { state: "rejected", error }),
  );
  return outcome;
}
