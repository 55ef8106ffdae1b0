// Each way to install Freshet, tried outside the checkout.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import {
  copyOfFiles,
  copyOfProject,
  currentNode,
  pack,
  readJson,
  root,
  run,
  scratch,
  tool,
} from "../support/packaging.js";

const npm = readJson(root, "package.json");
const jsr = readJson(root, "deno.json");
const MANUAL = "--node-modules-dir=manual";

// The oldest versions that package.json admits. The other suites run the newest.
const oldest = (range) => range.match(/\d+\.\d+\.\d+/)[0];
const REACT = oldest(npm.peerDependencies.react);
const FRAMEWORKS = {
  "preact": oldest(npm.peerDependencies.preact),
  "preact-render-to-string": "6.3.1",
  "react": REACT,
  "react-dom": REACT,
  "vue": oldest(npm.peerDependencies.vue),
};
const RENDERED = `${REACT} <p>hello</p> <p>hello</p>\n`;

function lazy(make) {
  let result;
  return () => result ??= make();
}

/** A new application with the programs of ./packaging/. */
function application(manifest, contents) {
  const folder = scratch();
  cpSync(new URL("packaging", import.meta.url), folder, { recursive: true });
  writeFileSync(join(folder, manifest), JSON.stringify(contents));
  return folder;
}

async function install(source, dependencies) {
  const folder = application("package.json", { type: "module", dependencies });
  await run(folder, "npm", "install", source);
  return folder;
}

const tarball = lazy(pack);
const bare = lazy(async () => install(await tarball()));
const withFrameworks = lazy(async () =>
  install(await tarball(), { ...FRAMEWORKS, "@types/react": "18" })
);

const node26 = lazy(currentNode);

async function doesMainJob(t, folder) {
  const runtimes = {
    [`Node ${process.versions.node}`]: [process.execPath],
    "Node 26": [await node26()],
    "Bun": [tool("bun")],
    "Deno": [tool("deno"), "run", "--allow-net", "--allow-read", "--allow-env", MANUAL],
  };
  for (const [name, command] of Object.entries(runtimes)) {
    await t.test(`on ${name}`, async () => {
      assert.equal(await run(folder, ...command, "main_job.js"), "b\na,b\n");
    });
  }
}

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).filter((path) => /\.\w+$|^LICENSE$/.test(path)).sort();

test("the npm and JSR manifests agree on name, version, licence and entries", () => {
  for (const field of ["name", "version", "license"]) assert.equal(npm[field], jsr[field]);
  assert.deepEqual(
    Object.entries(npm.exports),
    Object.entries(jsr.exports).map(([name, path]) => [name, `./dist/${path.slice(2, -3)}.js`]),
  );
});

test("the tarball does the main job", async (t) => await doesMainJob(t, await bare()));

test("Bun installs the tarball itself", async () => {
  const folder = application("package.json", { type: "module" });
  await run(folder, tool("bun"), "add", await tarball());
  assert.equal(await run(folder, tool("bun"), "main_job.js"), "b\na,b\n");
});

test("an install from a git URL builds the package, and does the main job", async (t) => {
  const repository = copyOfProject();
  const git = (...args) =>
    run(repository, "git", "-c", "user.name=Test", "-c", "user.email=test@localhost", ...args);
  await git("init");
  await git("add", ".");
  await git("commit", "--no-gpg-sign", "--no-verify", "--message=Test");
  await doesMainJob(t, await install(`git+${pathToFileURL(repository)}`));
});

test("the tarball holds only built files, and brings no framework", async () => {
  const modules = join(await bare(), "node_modules");
  const others = filesIn(join(modules, npm.name)).filter((path) =>
    !/^dist.*\.(js|d\.ts|txt)$/.test(path)
  );
  assert.deepEqual(others.filter((path) => path !== "README.md"), ["LICENSE", "package.json"]);
  assert.deepEqual(
    readdirSync(modules).filter((name) => !name.startsWith(".")),
    ["@freshet", "eventsource-parser", "rxjs", "tslib"],
  );
});

test("the hooks use the application's own React and Preact, however old", async () => {
  const folder = await withFrameworks();
  assert.equal(await run(folder, process.execPath, "render.js"), RENDERED);
  assert.ok(!existsSync(join(folder, "node_modules", npm.name, "node_modules")));
});

test("each built entry exports what its source does", async () => {
  const installed = join(await withFrameworks(), "node_modules", npm.name);
  const names = async (...path) => Object.keys(await import(pathToFileURL(join(...path))));
  for (const [entry, source] of Object.entries(jsr.exports)) {
    assert.deepEqual(await names(installed, npm.exports[entry]), await names(root, source));
  }
});

test("publint and Are the Types Wrong find nothing", async () => {
  await run(root, tool("publint"), "run", await tarball(), "--strict");
  await run(root, tool("attw"), await tarball(), "--profile=esm-only", "--no-definitely-typed");
});

for (const [module, resolution] of [["nodenext", "nodenext"], ["esnext", "bundler"]]) {
  test(`a strict TypeScript application compiles, resolving as ${resolution}`, async () => {
    await run(
      await withFrameworks(),
      tool("tsc"),
      ..."--noEmit --strict --exactOptionalPropertyTypes --skipDefaultLibCheck --target es2022"
        .split(" "),
      ...["--module", module, "--moduleResolution", resolution, "consumer.ts"],
    );
  });
}

const dryRun = lazy(() => run(root, tool("deno"), "publish", "--dry-run", "--allow-dirty", MANUAL));

async function jsrFiles() {
  const prefix = pathToFileURL(root).href;
  return [...(await dryRun()).matchAll(/^ +(file:\S+) \(/gm)].map(([, url]) =>
    url.slice(prefix.length)
  ).sort();
}

test("JSR would take the package, with no slow types and only the shipped files", async () => {
  assert.doesNotMatch(await dryRun(), /^warning/im);
  assert.deepEqual(
    (await jsrFiles()).filter((path) => path !== "README.md"),
    [
      "LICENSE",
      "deno.json",
      ...Object.values(jsr.exports).map((path) => path.slice(2)),
      ...filesIn(join(root, "src")).map((path) => `src/${path}`),
    ].sort(),
  );
});

test("every export is documented", async () => {
  await run(root, tool("deno"), "doc", "--lint", MANUAL, ...Object.values(jsr.exports));
});

/** The files as JSR would serve them: publishing writes into each import its range. */
async function publishedCopy() {
  const folder = copyOfFiles(root, await jsrFiles());
  const ranges = { ...specifiers(npm.dependencies), ...jsr.imports };
  for (const path of filesIn(join(folder, "src"))) {
    const file = join(folder, "src", path);
    const unfurl = (whole, name, rest) =>
      !ranges[name]
        ? whole
        : `from "${rest ? ranges[name].replace(":", ":/") : ranges[name]}${rest}"`;
    writeFileSync(file, readFileSync(file, "utf8").replace(/from "([\w-]+)([\w/]*)"/g, unfurl));
  }
  const { name, version, exports } = jsr;
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ name, version, exports }));
  return folder;
}

function specifiers(ranges) {
  return Object.fromEntries(
    Object.entries(ranges).map(([name, range]) => [name, `npm:${name}@${range}`]),
  );
}

const { preact } = npm.devDependencies;
const renderer = readJson(root, "tests/package.json").dependencies["preact-render-to-string"];
const JSR_APPLICATIONS = {
  "the same majors": [
    "19.0.0",
    specifiers({
      preact,
      "preact-render-to-string": renderer,
      react: "19.0.0",
      "react-dom": "19.0.0",
    }),
  ],
  // As docs/install.md shows it.
  "older majors, mapped": [REACT, {
    ...specifiers(FRAMEWORKS),
    "npm:react@^19.0.0": `npm:react@${REACT}`,
    "npm:preact@^11.0.0": `npm:preact@${FRAMEWORKS.preact}`,
    "npm:/preact@^11.0.0/": `npm:/preact@${FRAMEWORKS.preact}/`,
  }],
};

for (const [kind, [react, imports]] of Object.entries(JSR_APPLICATIONS)) {
  test(`the JSR package does the main job, and uses the application's React and Preact of ${kind}`, async () => {
    const folder = application("deno.json", {
      links: [await publishedCopy()],
      imports: { [jsr.name]: `jsr:${jsr.name}@${jsr.version}`, ...imports },
    });
    const deno = (file) =>
      run(folder, tool("deno"), "run", "--quiet", "--allow-net", "--allow-env", file);
    assert.equal(await deno("main_job.js"), "b\na,b\n");
    assert.equal(await deno("render.js"), RENDERED.replace(REACT, react));
  });
}
