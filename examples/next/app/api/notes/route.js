import { isSameUser, tagged } from "@freshet/freshet/server";
import { currentUser, notesOf } from "../../../lib/data.js";

export async function GET(request) {
  const user = await currentUser();
  if (!user || !isSameUser(request, user)) {
    return new Response(null, { status: 401 });
  }
  const headers = { "cache-control": "private" };
  return tagged(request, Response.json(notesOf(user), { headers }), ["notes"]);
}
