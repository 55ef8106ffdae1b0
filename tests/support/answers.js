/** What a sign-in page or a captive portal answers to anything. */
export function signInPage(headers = {}) {
  return new Response("<!doctype html><h1>Sign in</h1>", {
    headers: { "content-type": "text/html", ...headers },
  });
}

export function redirect(location, status = 302) {
  return new Response(null, { status, headers: { location } });
}

export function empty(status = 204, headers = {}) {
  return new Response(null, { status, headers });
}

export const pathOf = (request) => new URL(request.url).pathname;
