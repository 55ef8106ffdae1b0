/** @jsxImportSource preact */
import type { TargetedSubmitEvent } from "preact";
import { useState } from "preact/hooks";
import { type Issue, type Label, LABELS } from "../model.ts";
import { LabelChip } from "./parts.tsx";
import { Alert, fieldProps, useProblem } from "./problem.tsx";
import { navigate, PageTitle } from "./router.tsx";
import { answerTo, outbox } from "./writes.ts";

export function NewIssue() {
  const [{ pending, error }, setState] = useState<{ pending?: boolean; error?: unknown }>({});
  const problem = useProblem(error);

  // The list shows the issue at once. The form stays until the server agrees or is out of reach.
  async function submit(event: TargetedSubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    if (pending) return;
    const form = event.currentTarget;
    const fields = new FormData(form);
    const draft = {
      title: fields.get("title") as string,
      description: fields.get("description") as string,
      labels: fields.getAll("labels") as Label[],
    };
    setState({ pending: true });
    try {
      const response = await answerTo(
        form,
        await outbox.send("create", { draft, now: Date.now() }),
      );
      const issue: Issue | undefined = await response?.json();
      if (form.isConnected) navigate(issue ? `/issues/${issue.id}` : "/");
    } catch (error) {
      setState({ error });
    }
  }

  return (
    <form onSubmit={submit}>
      <PageTitle>New issue</PageTitle>
      <label for="title">Title</label>
      <input type="text" autocomplete="off" {...fieldProps("title", problem)} />
      <Alert problem={problem} field="title" />
      <label for="description">Description</label>
      <textarea rows={6} {...fieldProps("description", problem)} />
      <Alert problem={problem} field="description" />
      <fieldset>
        <legend>Labels</legend>
        {LABELS.map((label) => (
          <label key={label}>
            <input type="checkbox" name="labels" value={label} />
            <LabelChip label={label} />
          </label>
        ))}
      </fieldset>
      <Alert problem={problem} field="labels" />
      <Alert problem={problem} />
      <button type="submit" class="primary" aria-disabled={pending}>
        {pending ? "Saving…" : "Create issue"}
      </button>
    </form>
  );
}
