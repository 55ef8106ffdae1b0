/** A map that knows the size of its values, and can forget those that were set longest ago. */
export class RecentMap<Value> {
  readonly #values = new Map<string, Value>();
  readonly #sizeOf: (value: Value) => number;
  #bytes = 0;

  constructor(sizeOf: (value: Value) => number) {
    this.#sizeOf = sizeOf;
  }

  get(key: string): Value | undefined {
    return this.#values.get(key);
  }

  values(): Iterable<Value> {
    return this.#values.values();
  }

  set(key: string, value: Value): void {
    this.delete(key);
    this.#values.set(key, value);
    this.#bytes += this.#sizeOf(value);
  }

  shrinkTo(bytes: number): void {
    for (const key of this.#values.keys()) {
      if (this.#bytes <= bytes) break;
      this.delete(key);
    }
  }

  clear(): void {
    this.shrinkTo(0);
  }

  delete(key: string): void {
    const value = this.#values.get(key);
    if (value) this.#bytes -= this.#sizeOf(value);
    this.#values.delete(key);
  }
}
