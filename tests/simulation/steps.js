import { ITEMS, NOTES } from "./backend.js";
import { NOBODY } from "./world.js";

/** Gives a read a second key. */
const VARIANT = { headers: { "accept-language": "nl" } };

const withList = (path) => ITEMS.includes(path) ? [path, "/items"] : [path];

/**
 * The steps of one schedule, each as often as its weight says. It leaves out some kinds, so that no
 * kind always hides another's harm. Those with a weight above 4 are in every schedule.
 */
export function chooseSteps({ world, hasOutbox }) {
  const choose = (steps, isOutside) =>
    steps.map(([weight, run]) => [world.theme.steps?.includes(run.name) ? 8 : weight, run])
      .filter(([weight]) => weight > 4 || world.chance(0.6))
      .flatMap(([weight, run]) => Array(weight).fill({ run, isOutside }));
  return [
    ...choose(OUTSIDE, true),
    ...choose(ON_A_PAGE, false),
    ...hasOutbox ? choose(WITH_AN_OUTBOX, false) : [],
  ];
}

/** `rendered` has the versions with which the page has just been hydrated. */
export function observe({ world }, page, asked, rendered) {
  const init = world.chance(0.1) ? VARIANT : undefined;
  const path = world.pick(withList(asked));
  const asJson = world.chance(world.theme.json ?? 0.8);
  page.observe(path, { init, asJson, least: init ? -1 : rendered?.get(path) });
}

function write(page, path, edited) {
  if (path === NOTES) page.notebook?.send();
  else page.write(path, edited);
}

function signOut(schedule, page) {
  const { browser } = schedule;
  const { device } = page;
  // Only tabs hear of each other's sign-out.
  if (!(browser && device.hasStorage !== false) && device.size > 1) return;
  // Nothing can empty storage that does not answer.
  if (device.pages.some(({ storageHangs }) => storageHangs)) return;
  if (device.namesUsers) device.formerNames.add(device.clientName);
  device.signIn();
  page.note(`signs out, and ${device.user} signs in`);
  device.ledger?.giveUp(() => true);
  page.isClearing = true;
  // Nor can a page that dies before its `clear()` has reached storage.
  page.fuse = Infinity;
  device.clearings++;
  // A client with no outbox looks for IndexedDB only now, and must not find another page's.
  schedule.world.replace(globalThis, "indexedDB", page.indexedDB);
  // It rejects when storage is slow, and an application then tries again.
  const clear = () => page.client.clear().catch(() => page.isDead || clear());
  clear().then(() => {
    page.isClearing = false;
    device.clearings--;
    // The next user gets a client of their own. Other tabs stay as they are.
    if (device.namesUsers) schedule.reload(page);
  });
}

/** The page runs no code for a while, and keeps its locks. Unless it hangs, it is told first. */
function freeze(schedule, page) {
  const { world, browser } = schedule;
  if (!browser) return;
  const isTold = world.chance(0.6);
  if (isTold) page.dispatch("freeze");
  else page.note("hangs");
  page.isFrozen = true;
  // Browsers throw away a page in the back/forward cache that would miss a message. Here one with
  // a stream may miss any but that of a sign-out.
  page.missesMessages = isTold && page.device.hasStream;
  world.after(world.lag(10_000), () => {
    const hasMissedSignOut = page.missesMessages && page.user !== page.device.user;
    page.isFrozen = page.missesMessages = false;
    world.actor = page;
    page.note("thaws");
    if (hasMissedSignOut) schedule.reload(page);
    else if (isTold) page.dispatch("resume");
    world.thaw();
  }, NOBODY);
}

/** What happens to servers, networks and devices. */
const OUTSIDE = [
  [10, ({ backend }, { device }, path) => backend.change(path, device.user)],
  [1, function remove({ backend }, { device }, path) {
    backend.change(path, device.user, { gone: ITEMS.includes(path) });
  }],
  [2, function recount({ backend }, _, path) {
    backend.recount(path);
  }],
  [1, function hint({ world, backend, devices }, _, path) {
    for (const device of devices) device.use(path);
    world.pick(backend.hubs).preloadHint([path]);
  }],
  [3, ({ world, network }) => world.pick([...network.streams])?.cut()],
  [1, ({ world, network }) => world.pick([...network.streams])?.silence()],
  [2, function restartHub({ world, backend, network }) {
    world.note("server", "a hub restarts");
    const old = backend.restart();
    if (world.chance(0.5)) return;
    for (const stream of network.streams) if (stream.hub === old) stream.cut();
  }],
  [2, function troubleLog({ world, backend: { log } }) {
    if (!log) return;
    const trouble = world.pick(["flush", "part"]);
    world.note("server", `log: ${trouble}`);
    log[trouble]();
  }],
  [2, function divert({ world }, { device }) {
    const until = world.now + world.pick([0, 4000]) + world.lag(15_000);
    device.detour = { to: world.pick(["portal", "sign-in"]), until };
    world.note(device.name, `is led to the ${device.detour.to} until ${device.detour.until}`);
  }],
  [1, function evictStorage({ world }, { device }) {
    world.note(device.name, "storage is evicted");
    device.evict();
  }],
  [1, function setClock({ world }) {
    const jump = world.pick([-1, 1]) * world.lag(100_000);
    world.note("", `the clock is moved by ${jump}`);
    world.skew += jump;
  }],
];

const ON_A_PAGE = [
  [6, observe],
  [4, ({ world }, page) => page.observers.length && page.leave(world.pick(page.observers))],
  [3, function read(_, page, path) {
    page.read(path);
  }],
  [1, function readInAnotherMode({ world }, page, path) {
    page.read(path, { cache: world.pick(["no-cache", "reload", "no-store", "force-cache"]) });
  }],
  [1, function readAndAbort({ world }, page, path) {
    const abort = new AbortController();
    page.read(path, { signal: abort.signal });
    world.after(world.lag(200), () => abort.abort());
  }],
  [3, function request(_, page, path) {
    write(page, path);
  }],
  [4, function mutate(_, page, path) {
    write(page, path, withList(path));
  }],
  [1, function invalidate(_, page, path) {
    page.note(`invalidates ${path}`);
    page.client.invalidate([path]);
  }],
  [1, async function navigate(schedule, page) {
    const { user } = page.device;
    const { state } = await schedule.render(page.device);
    if (!page.isLeaving && user === page.device.user) page.hydrate(state);
  }],
  [2, function reloadCleanly(schedule, page) {
    page.dispatch("pagehide");
    schedule.reload(page, Promise.race([page.client.close(), schedule.world.sleep(5000)]));
  }],
  [2, (schedule, page) => schedule.reload(page)],
  [1, function hangStorage(_, page) {
    page.note("gets no more answers from storage");
    page.storageHangs = true;
  }],
  [2, signOut],
  [1, (_, page) => page.dispatch("online")],
  [2, freeze],
];

const WITH_AN_OUTBOX = [
  [14, (_, page) => page.notebook?.send()],
  [4, (_, page) => page.notebook?.press("retry")],
  [2, (_, page) => page.notebook?.press("discard")],
  [4, function dieOnTheWay({ world }, page) {
    page.fuse = world.between(1, 8);
    page.notebook?.send();
  }],
  [2, function deploy(schedule, { device }) {
    const isSettled = !device.clearings && device.pages.length === device.size;
    if (!schedule.browser || !device.hasStorage || device.usesDatabase || !isSettled) return;
    schedule.world.note(device.name, "moves to IndexedDB");
    device.usesDatabase = true;
    for (const page of [...device.pages]) schedule.reload(page);
  }],
  [4, function deleteCaches({ world }, { device }) {
    if (!device.usesDatabase) return;
    world.note(device.name, "a service worker deletes its caches");
    device.deleteCaches();
  }],
  [3, function restartServer({ world, notes }) {
    world.note("server", "a process restarts");
    notes.restart();
  }],
];
