/** @jsxImportSource preact */
import type { TargetedSubmitEvent } from "preact";
import { useState } from "preact/hooks";
import type { IssueDetail } from "../model.ts";
import { client, repository, useSubscribedState } from "./data.ts";
import { Time } from "./parts.tsx";
import { Alert, fieldProps, useProblem } from "./problem.tsx";
import { answerTo, outbox } from "./writes.ts";

export function Comments({ issue }: { issue: IssueDetail }) {
  const key = { id: `${client.user} ${issue.id}` };
  const unsent = () => repository.get("unsent", key);
  const text = useSubscribedState(repository.getObservable("unsent", key), unsent())?.text ?? "";
  const setText = (text: string) => repository.set("unsent", { ...key, text });
  const [error, setError] = useState<unknown>();
  const problem = useProblem(error);

  async function submit(event: TargetedSubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = event.currentTarget;
    setText("");
    setError(undefined);
    try {
      await answerTo(form, await outbox.send("comment", { id: issue.id, text, now: Date.now() }));
    } catch (error) {
      setError(error);
      // The comment returns to the field, ahead of whatever was typed meanwhile.
      setText([text, unsent()?.text].filter(Boolean).join("\n\n"));
    }
  }

  return (
    <>
      <h3>Comments</h3>
      <ol class="comments">
        {issue.comments.map(({ id, text, createdAt }) => (
          <li key={id}>
            <p class="prose">{text}</p>
            <Time at={createdAt} />
          </li>
        ))}
      </ol>
      <form onSubmit={submit}>
        <textarea
          rows={2}
          aria-label="Add a comment"
          placeholder="Add a comment"
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
          {...fieldProps("text", problem)}
        />
        <Alert problem={problem} field="text" />
        <Alert problem={problem} />
        <button type="submit" class="primary">Comment</button>
      </form>
    </>
  );
}
