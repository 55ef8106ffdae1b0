import { getCurrentInstance, KeepAlive, nextTick, onActivated, onDeactivated } from "vue";

/**
 * Returns `update` for a component that `KeepAlive` may hide. A hidden page still sees the route,
 * which is then another page's, so it is not updated. `onReturn` runs when it is shown again.
 */
export function whileShown(update: () => void, onReturn: () => void): () => void {
  const instance = getCurrentInstance();
  if (!instance) return update;
  let isHidden = false;
  onDeactivated(() => isHidden = true);
  onActivated(() => {
    if (!isHidden) return;
    isHidden = false;
    onReturn();
  });

  // Vue runs a page's watchers after `KeepAlive` has dropped it, but before `onDeactivated`.
  function mayBeLeaving(): boolean {
    for (let child = instance; child?.parent; child = child.parent) {
      const { type, subTree } = child.parent;
      if (type as unknown === KeepAlive && subTree?.component !== child) return true;
    }
    return false;
  }

  return () => {
    if (isHidden) return;
    if (instance.isMounted && mayBeLeaving()) nextTick(() => isHidden || update());
    else update();
  };
}
