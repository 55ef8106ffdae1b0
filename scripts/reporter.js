// A reporter for Node's test runner that leaves out the tests that pass.
import { inspect } from "node:util";

export default async function* report(events) {
  for await (const { type, data } of events) {
    if (type === "test:stdout" || type === "test:stderr") yield data.message;
    if (type === "test:diagnostic" && data.nesting === 0) yield `ℹ ${data.message}\n`;
    if (type !== "test:fail") continue;
    const { error } = data.details;
    // Each of those has been reported by itself.
    if (error.failureType === "subtestsFailed") continue;
    yield `✖ ${data.name} (${data.file}:${data.line})\n${inspect(error.cause ?? error)}\n\n`;
  }
}
