/** Opens a channel to the other tabs. Under a test runner it does not keep the process alive. */
export function openChannel(
  name: string,
  onMessage?: (event: MessageEvent) => void,
): BroadcastChannel {
  const channel = new BroadcastChannel(name);
  // On Node, setting a listener later would keep the process alive again.
  if (onMessage) channel.onmessage = onMessage;
  (channel as { unref?: () => void }).unref?.();
  return channel;
}
