/** @jsxImportSource preact */
import { useLayoutEffect, useState } from "preact/hooks";
import { HttpError, RequestError } from "@freshet/freshet";
import type { Problem } from "../model.ts";

/** What the server said of a failed request, or that it could not be reached. */
export function useProblem(error: unknown): Problem | undefined {
  // It stays while the next error is being read, so that a retry that fails causes no flicker.
  const [problem, setProblem] = useState<Problem>();
  useLayoutEffect(() => {
    if (!error) return setProblem(undefined);
    let isCurrent = true;
    explain(error).then((problem) => isCurrent && setProblem(problem));
    return () => void (isCurrent = false);
  }, [error]);
  return problem;
}

async function explain(error: unknown): Promise<Problem> {
  if (error instanceof HttpError) {
    const body = await error.response.clone().json().catch(() => undefined);
    return body?.message ? body : { message: `The server answered ${error.status}.` };
  }
  if (error instanceof RequestError) return { message: "The server is out of reach." };
  return { message: error instanceof Error ? error.message : String(error) };
}

/** Shows the problem if it is about `field`. Without one, shows a problem that names no field. */
export function Alert({ problem, field }: { problem?: Problem; field?: string }) {
  if (!problem || problem.field !== field) return null;
  return <p class="alert" role="alert" id={field && `${field}-problem`}>{problem.message}</p>;
}

/** Says that a read has failed, beside whatever data it still has. */
export function FailedRead(props: { error: unknown; retry: () => void; children: string }) {
  const problem = useProblem(props.error);
  if (!problem) return null;
  return (
    <div class="failed">
      <p role="alert">{props.children} {problem.message}</p>
      <button type="button" onClick={props.retry}>Try again</button>
    </div>
  );
}

/** The attributes of an input, which tie it to its `Alert`. */
export function fieldProps(field: string, problem?: Problem) {
  const isInvalid = problem?.field === field;
  return {
    id: field,
    name: field,
    "aria-invalid": isInvalid,
    "aria-describedby": isInvalid ? `${field}-problem` : undefined,
  };
}
