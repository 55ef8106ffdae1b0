import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { renderToPipeableStream } from "react-dom/server";

export function renderToHtml(element) {
  return new Promise((resolve, onError) => {
    const { pipe } = renderToPipeableStream(element, {
      onError,
      onAllReady: () => resolve(text(pipe(new PassThrough()))),
    });
  });
}
