import { bundle } from "../../support/browser.js";

const react = (suffix) => ({
  "hooks": "./react.ts",
  "react": `react${suffix}`,
  "react-dom": `react-dom${suffix}`,
  "render": "./tests/bindings/scenarios/render_react.js",
});

const preact = (name) => ({
  "hooks": "./preact.ts",
  "preact": name,
  "react": `${name}/compat`,
  "react-dom/client": `${name}/compat/client`,
  "render": "./tests/bindings/scenarios/render_preact.js",
});

/** The aliases that bind one suite to each framework. */
export const FRAMEWORKS = {
  "React 18": react("-18"),
  "React 19": react(""),
  "Preact 10": preact("preact-10"),
  "Preact 11": preact("preact"),
};

/** The options of `bundleFor` that make a build as it would be shipped. */
export const PRODUCTION = { minify: true, define: { "process.env.NODE_ENV": '"production"' } };

/** A development build, in which StrictMode does its work and mismatches are reported. */
export function bundleFor(alias, source, options) {
  return bundle(source, {
    alias,
    jsx: "automatic",
    define: { "process.env.NODE_ENV": '"development"' },
    // The fake timers ask for it only where there is a `process`.
    external: ["util"],
    logLevel: "error",
    ...options,
  });
}
