/** The part of the Cache API that the outbox uses. */
export interface QueueCache {
  match(address: string): Promise<Response | undefined>;
  put(key: Request, response: Response): Promise<void>;
  delete(address: string): Promise<boolean>;
  keys(): Promise<readonly Request[]>;
}

/** The part of a `CacheStorage` that the outbox uses. An application's may lack `has`. */
export interface QueueCaches {
  open(name: string): Promise<QueueCache>;
  has?(name: string): Promise<boolean>;
  delete(name: string): Promise<boolean>;
}

/** Stands in for the Cache API on a client that was told to store nothing. */
export function memoryCaches(): QueueCaches {
  const caches = new Map<string, QueueCache>();
  return {
    open(name) {
      if (!caches.has(name)) caches.set(name, memoryCache());
      return Promise.resolve(caches.get(name)!);
    },
    delete: (name) => Promise.resolve(caches.delete(name)),
  };
}

function memoryCache(): QueueCache {
  const records = new Map<string, { key: Request; headers: Headers; body: ArrayBuffer }>();
  return {
    match(address) {
      const record = records.get(address);
      return Promise.resolve(record && new Response(record.body, { headers: record.headers }));
    },
    async put(key, response) {
      records.set(key.url, { key, headers: response.headers, body: await response.arrayBuffer() });
    },
    delete: (address) => Promise.resolve(records.delete(address)),
    keys: () => Promise.resolve(Array.from(records.values(), ({ key }) => key)),
  };
}
