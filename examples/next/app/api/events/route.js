import { isSameUser } from "@freshet/freshet/server";
import { currentUser } from "../../../lib/data.js";
import { hub } from "../../../lib/hub.js";

export async function GET(request) {
  const user = await currentUser();
  if (!user || !isSameUser(request, user)) {
    return new Response(null, { status: 401 });
  }
  return hub.respond(request, { channels: [`user:${user}`] });
}
