import { HydrationBoundary } from "@freshet/freshet/react";
import { read } from "../lib/read.js";
import { addNote } from "./actions.js";
import { Notes } from "./notes.jsx";

export default async function Page() {
  return (
    <HydrationBoundary state={await read(["/api/notes"])}>
      <Notes />
      <form action={addNote}>
        <input name="text" aria-label="Note" required /> <button type="submit">Add</button>
      </form>
    </HydrationBoundary>
  );
}
