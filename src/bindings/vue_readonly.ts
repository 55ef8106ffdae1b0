import { shallowReadonly } from "vue";

const proxies = /* @__PURE__ */ new WeakMap<object, object>();

/**
 * As Vue's `readonly`, but only for arrays and plain objects. A transform may make instances of
 * classes, whose private members a proxy cannot reach.
 */
export function readonlyData<T>(value: T): T {
  if (!value || typeof value !== "object" || Object.isFrozen(value)) return value;
  const prototype = Object.getPrototypeOf(value);
  if (!Array.isArray(value) && prototype && Object.getPrototypeOf(prototype)) return value;
  let proxy = proxies.get(value);
  if (!proxy) {
    proxy = new Proxy(shallowReadonly(value), {
      get(target, key) {
        const member = Reflect.get(target, key);
        // That is how `toRaw` asks for the original.
        return member === value ? member : readonlyData(member);
      },
    });
    // A copy such as that of `filter` holds proxies, which need no second one.
    proxies.set(value, proxy).set(proxy, proxy);
  }
  return proxy as T;
}
