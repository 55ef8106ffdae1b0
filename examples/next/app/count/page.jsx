import { HydrationBoundary } from "@freshet/freshet/react";
import { read } from "../../lib/read.js";
import { Count } from "../notes.jsx";

export default async function Page() {
  return (
    <HydrationBoundary state={await read(["/api/notes"])}>
      Notes so far: <Count />
    </HydrationBoundary>
  );
}
