import { useFetch, useMutation } from "hooks";
import { startTransition, Suspense, useState, version } from "react";
import { equal, scenario, until } from "./harness.jsx";

// Preact's compat claims a version of React, but its elements have fields of their own.
const isReact = !("__k" in <p />);
const post = (path, { json }) => json(path, { method: "POST" });

/** Each calls `action` in its own way. */
const BUTTONS = {
  "an event handler": ({ action, ...props }) => (
    <button
      type="button"
      onClick={action}
      {...props}
    />
  ),
  "a transition": ({ action, ...props }) => (
    <button
      type="button"
      onClick={() => startTransition(action)}
      {...props}
    />
  ),
};
if (isReact && version.startsWith("19")) {
  BUTTONS["a form action"] = ({ action, ...props }) => (
    <form action={action}>
      <button type="submit" {...props} />
    </form>
  );
}

for (const [place, Button] of Object.entries(BUTTONS)) {
  for (const [form, args] of [["useMutation()", []], ["useMutation(run)", [post]]]) {
    scenario(`${form} is pending in ${place}, so two clicks send one write`, async (s) => {
      function Save() {
        const { mutate, pending } = useMutation(...args);
        return (
          <Button action={() => mutate("save")} disabled={pending}>
            {pending ? "saving" : "save"}
          </Button>
        );
      }
      await s.api.set("save", 1);
      await s.api.hold("save");
      s.render(<Save />);
      await s.shows("save");
      s.click();
      await s.shows("saving");
      s.click();
      await s.api.release("save");
      await s.shows("save");
      await s.settled();
      equal(s.count("save"), 1);
    });
  }
}

scenario(
  "a mutation shows its update and its state, and takes both back on a refusal",
  async (s) => {
    const functions = new Set();
    const optimistic = (path) => [{ match: "list", update: (list) => [...list, path] }];
    function List() {
      const { mutate, status, error } = useMutation(post, { optimistic });
      const list = useFetch("list");
      if (status !== "idle") functions.add(mutate);
      return (
        <button type="button" onClick={() => mutate("b")}>
          {`${list} ${status} ${error?.status ?? "-"}`}
        </button>
      );
    }
    await s.api.set("list", ["a"]);
    await s.api.set("b", null, { status: 409 });
    await s.api.hold("b");
    s.render(<List />);
    await s.shows("a idle -");
    await s.settled();
    s.click();
    await s.shows("a,b pending -");
    await s.api.release("b");
    await s.shows("a error 409");
    equal(functions.size, 1);
  },
);

scenario(
  "a mutation uses the props on show, and its callbacks outlive the component",
  async (s) => {
    const heard = [];
    let go;
    function Item({ id, note }) {
      const onSuccess = (data) => heard.push([data, note]);
      const { mutate } = useMutation((_, context) => post(`save-${id}`, context), { onSuccess });
      return <button type="button" onClick={() => mutate()}>{`${useFetch(id)} ${note}`}</button>;
    }
    function Page() {
      const [props, setProps] = useState({ id: "a", note: "first" });
      go = setProps;
      return (
        <Suspense fallback="loading">
          <Item {...props} />
        </Suspense>
      );
    }
    for (const path of ["a", "b", "save-a"]) await s.api.set(path, path);
    await s.api.hold("b");
    await s.api.hold("save-a");
    s.render(<Page />);
    await s.shows("a first");
    go({ id: "a", note: "second" });
    await s.shows("a second");
    // Preact has no transitions, and would show the fallback.
    if (isReact) {
      startTransition(() => go({ id: "b", note: "never shown" }));
      await until(() => s.count("b"));
    }
    s.click();
    s.render("gone");
    await s.shows("gone");
    for (const path of ["b", "save-a"]) await s.api.release(path);
    await until(() => heard.length);
    equal(heard, [["save-a", "second"]]);
  },
);
