export { renderToStringAsync as renderToHtml } from "preact-render-to-string";
