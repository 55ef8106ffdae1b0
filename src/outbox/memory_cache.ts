/** The part of the Cache API that the outbox uses. */
export interface QueueCache {
  match(address: string): Promise<Response | undefined>;
  put(key: Request, response: Response): Promise<void>;
  delete(address: string): Promise<boolean>;
  keys(): Promise<readonly Request[]>;
}

/** Stands in for the Cache API on a client that was told to store nothing. */
export function memoryCache(): QueueCache {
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
