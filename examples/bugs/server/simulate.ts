import type { Handler } from "./api.ts";
import { Refusal } from "./input.ts";

/** For the demonstration only: slows or refuses the requests of a visitor who asks for that. */
export function simulate(api: Handler): Handler {
  return async (request) => {
    const delay = Math.min(Number(request.headers.get("demo-latency")), 5000);
    if (delay > 0) await new Promise((resolve) => setTimeout(resolve, delay));
    const isWrite = !["GET", "HEAD"].includes(request.method);
    if (isWrite && request.headers.get("demo-refuse") === "true") {
      return new Refusal(403, "The server is refusing your writes, as you asked.").toResponse();
    }
    return api(request);
  };
}
