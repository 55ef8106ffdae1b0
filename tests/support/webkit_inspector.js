// A connection to one page of WebKitGTK, over the protocol of its Web Inspector.
import { EventEmitter } from "node:events";
import WebSocket from "ws";

/**
 * Resolves with an emitter of the page's events, whose `send(method, params)` gives it a command.
 * A navigation may move the page to another process, which the protocol calls another target.
 */
export async function inspect(url) {
  const socket = new WebSocket(url);
  const inspector = new EventEmitter();
  const waiting = new Map();
  let lastId = 0;
  let targetId;

  const abandon = (reason) => {
    for (const { reject } of waiting.values()) reject(new Error(reason));
    waiting.clear();
  };

  function receive(text) {
    const { id, result, error, method, params } = JSON.parse(text);
    if (method === "Target.dispatchMessageFromTarget") receive(params.message);
    else if (method) inspector.emit(method, params);
    else if (error) waiting.get(Math.abs(id))?.reject(new Error(error.message));
    // The envelope of a command has the negative of its id, and an empty answer of its own.
    else waiting.get(id)?.resolve(result);
  }

  socket.on("message", (data) => receive(String(data)));
  socket.on("error", ({ message }) => abandon(message));
  socket.on("close", () => abandon("The page has closed"));
  inspector.on("Target.didCommitProvisionalTarget", ({ newTargetId }) => {
    targetId = newTargetId;
    abandon("The page has navigated");
  });
  await new Promise((resolve, reject) => {
    socket.once("error", reject);
    inspector.on("Target.targetCreated", ({ targetInfo }) => {
      if (!targetInfo.isProvisional) resolve(targetId = targetInfo.targetId);
    });
  });

  inspector.send = (method, params = {}) =>
    new Promise((resolve, reject) => {
      const id = ++lastId;
      waiting.set(id, { resolve, reject });
      const message = JSON.stringify({ id, method, params });
      socket.send(
        JSON.stringify({
          id: -id,
          method: "Target.sendMessageToTarget",
          params: { targetId, message },
        }),
        (error) => error && reject(error),
      );
    });
  return inspector;
}
