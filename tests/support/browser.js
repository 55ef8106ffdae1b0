import process from "node:process";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { moduleFolders, root } from "./packaging.js";
import { program } from "./programs.js";

const name = process.env.FRESHET_BROWSER ?? "chromium";
const { path, skip } = program(name);

const FIREFOX_PREFERENCES = {
  "network.dns.localDomains": "plain.test",
  // No networking in the background.
  "services.settings.server": "data:,#remote-settings-dummy/v1",
  "network.proxy.type": 0,
  "network.trr.mode": 5,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "dom.push.connection.enabled": false,
  "browser.region.network.url": "",
  "media.gmp-manager.updateEnabled": false,
};

/** Options for every test that needs the browser. */
export const inBrowser = { skip, timeout: 60_000 };

export async function launch(options = {}) {
  if (name === "webkit") return (await import("./webkit.js")).launchWebKit(path);
  if (name === "firefox") {
    // The channel drives a stock Firefox over WebDriver BiDi. Playwright 1.66 sends a command that
    // ESR 153 lacks, hence an older one.
    const { firefox } = await import("playwright-firefox-esr");
    return firefox.launch({
      channel: "moz-firefox",
      executablePath: path,
      firefoxUserPrefs: FIREFOX_PREFERENCES,
      env: { ...process.env, MOZ_DISABLE_NONLOCAL_CONNECTIONS: "1" },
    });
  }
  return chromium.launch({
    executablePath: path,
    ...options,
    args: ["--disable-gpu", "--disable-quic", ...options.args ?? []],
  });
}

/** Bundles a module's source text for a page. Paths are from the root, and it may import any tool. */
export async function bundle(contents, options = {}) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: root, loader: "jsx" },
    nodePaths: moduleFolders,
    bundle: true,
    format: "esm",
    target: "es2022",
    write: false,
    ...options,
  });
  return outputFiles[0].text;
}
