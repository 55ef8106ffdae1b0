import { h } from "preact";
import { Suspense as PreactSuspense } from "preact/compat";
import { renderToStringAsync } from "preact-render-to-string";
import { createElement, Suspense } from "react";
import { renderToReadableStream } from "react-dom/server";
import * as preactHooks from "../../preact.ts";
import * as reactHooks from "../../react.ts";

async function renderReact(element) {
  const errors = [];
  const stream = await renderToReadableStream(element, {
    onError: (error) => void errors.push(error),
  });
  await stream.allReady;
  const html = await new Response(stream).text();
  if (errors.length) throw errors[0];
  return html;
}

function renderer(name, hooks, h, Suspense, toHtml) {
  return {
    name,
    ...hooks,
    h,
    /** The text that `Component` renders, under a provider of `client` if there is one. */
    async render(client, Component) {
      const page = h("main", null, h(Suspense, { fallback: "loading" }, h(Component)));
      const html = await toHtml(client ? h(hooks.ClientProvider, { client }, page) : page);
      return html.replace(/<[^>]*>/g, "");
    },
  };
}

export const RENDERERS = [
  renderer("React", reactHooks, createElement, Suspense, renderReact),
  renderer("Preact", preactHooks, h, PreactSuspense, renderToStringAsync),
];
