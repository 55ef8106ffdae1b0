import { LABELS, MAX_SEARCH, type Problem, SORTS, STATUSES } from "../model.ts";
import type { Cursor, Search } from "./store.ts";

const MAX_BODY = 100_000;

/** Thrown to refuse a request. */
export class Refusal extends Error {
  constructor(readonly status: number, message: string, readonly field?: string) {
    super(message);
  }

  toResponse(): Response {
    const problem: Problem = { message: this.message, field: this.field };
    return Response.json(problem, { status: this.status });
  }
}

/** The request's JSON object. */
export async function readBody(request: Request): Promise<Record<string, unknown>> {
  let json = "";
  for await (const chunk of request.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    json += chunk;
    if (json.length > MAX_BODY) throw new Refusal(413, "That is too much text to send at once.");
  }
  try {
    const body = JSON.parse(json);
    if (body && typeof body === "object" && !Array.isArray(body)) return body;
  } catch { /* Refused below. */ }
  throw new Refusal(400, "The body must be a JSON object.");
}

/** The search in a query string, where an empty parameter counts as absent. */
export function readSearch(query: URLSearchParams): Search {
  const { text: words, status, label, sort, after } = Object.fromEntries(query);
  return {
    text: text("text", words, MAX_SEARCH, { optional: true }),
    status: status ? oneOf("status", status, STATUSES) : undefined,
    label: label ? oneOf("label", label, LABELS) : undefined,
    sort: oneOf("sort", sort || "newest", SORTS),
    after: after ? readCursor(after) : undefined,
  };
}

function readCursor(json: string): Cursor {
  try {
    const [value, id] = JSON.parse(json);
    if (["string", "number"].includes(typeof value) && Number.isInteger(id)) return [value, id];
  } catch { /* Refused below. */ }
  throw new Refusal(400, "The after parameter must come from a page's next address.", "after");
}

export function text(
  field: string,
  value: unknown,
  max: number,
  { optional = false } = {},
): string {
  value ??= "";
  if (typeof value !== "string" || /[\0\p{Cs}]/u.test(value)) {
    throw new Refusal(400, `The ${field} must be plain text.`, field);
  }
  const trimmed = value.trim();
  if (!trimmed && !optional) throw new Refusal(400, `The ${field} cannot be empty.`, field);
  if ([...trimmed].length > max) {
    throw new Refusal(400, `The ${field} can have at most ${max} characters.`, field);
  }
  return trimmed;
}

export function oneOf<Choice>(field: string, value: unknown, choices: readonly Choice[]): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw new Refusal(400, `The ${field} must be among: ${choices.join(", ")}.`, field);
}

export function someOf<Choice>(
  field: string,
  value: unknown,
  choices: readonly Choice[],
): Choice[] {
  value ??= [];
  if (!Array.isArray(value)) throw new Refusal(400, `The ${field} must be an array.`, field);
  return value.map((item) => oneOf(field, item, choices));
}
