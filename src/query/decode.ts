import { type Entry, isOk, toResponse } from "../http/entry.ts";
import { RequestError } from "../http/errors.ts";
import { toJson } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import { describeIssue, type StandardSchema, type Validation } from "./schema.ts";

/** How a 2xx response becomes data: its JSON or what `transform` makes, checked by `schema`. */
export interface Decoder {
  transform?: (response: Response) => unknown;
  schema?: StandardSchema;
}

/** The data of a response, or why it has none. */
export type Outcome = { value: unknown } | { error: unknown };

/** The outcome of a query's function, in the place of a response. Its head has only a status. */
export interface ResultEntry extends Entry {
  outcome: Outcome;
}

/**
 * Neither throws nor rejects. It answers at once unless there is a transform or the schema is
 * asynchronous. A status other than 2xx gives an `HttpError`.
 */
export function decode(
  entry: Entry,
  read: Read,
  { transform, schema }: Decoder,
): Outcome | Promise<Outcome> {
  function validate(value: unknown): Outcome | Promise<Outcome> {
    if (!schema) return { value };
    const validation = schema["~standard"].validate(value);
    return "then" in validation
      ? Promise.resolve(validation).then(toOutcome)
      : toOutcome(validation);
  }

  function toOutcome(validation: Validation<unknown>): Outcome {
    if (!validation.issues) return { value: validation.value };
    const { issues } = validation;
    const reason = `the data fails its schema (${issues[0] && describeIssue(issues[0])})`;
    return { error: new RequestError(read.method, read.url, reason, issues, entry.head.status) };
  }

  const made = (entry as Partial<ResultEntry>).outcome;
  if (made && "error" in made) return made;
  try {
    const outcome = transform && isOk(entry)
      ? Promise.resolve(toResponse(entry)).then(transform).then(validate)
      : validate(made ? made.value : toJson(entry, read));
    return outcome instanceof Promise ? outcome.catch((error) => ({ error })) : outcome;
  } catch (error) {
    return { error };
  }
}
